// Wires the form, the views and the link to the service.
import { inPageUnits, slipsIn } from "./advice.js";
import { examples, keyHeader, post, streamPrice } from "./api.js";
import { offerMarkets, takeBook, takeMarketFile, takeSampleBook, valueBook } from "./book.js";
import { contractView } from "./contract.js";
import { button, byId, element, fill, note } from "./dom.js";
import { PRODUCTS } from "./fields.js";
import { kindOf } from "./files.js";
import { isEpsilonTyped, loadForm, readForm, setEpsilon } from "./form.js";
import { inMoney, rounded, toError, withError } from "./format.js";
import { warningsOf } from "./labels.js";
import { climb } from "./ladder.js";
import { compare } from "./models.js";
import { chosenType, fitName, fitView, offerMarket, readQuotes, takeFile, takeSample } from "./quotes.js";
import { greeksView, levelsView, lifeView, summaryView } from "./result.js";
import { copy, curlFor, linkTo, lostFrom, stateOf } from "./share.js";
import { assetsOf, epsilonOf, hasExercise, marketsOf, pick, sizeOf, withFit, withFits } from "./trades.js";
import { amount } from "./values.js";
import { input } from "./widgets.js";
import { cancel, drop, isRunning, perform, WORK } from "./work.js";

const FIRST_EXAMPLE = "autocallable-greeks";
const MOST_RELATIVE = 0.2; // the largest relative ε that the server takes
const TRADE_AND_MARKET = ["model", "payoff", "valuation_date", "day_count"];
const TABS = [...document.querySelectorAll("[role=tab]")];
const goal = input({ label: "Target price", codec: amount, placeholder: "par" }, "target");

let priced; // {request, result} of the price on screen
let quotes; // as last read
let fitted;
let fittedAsset = 0; // the one that last took a fit
let compared; // the request of the comparison on screen
let fits = []; // the fitted markets that were priced with, by asset
let drawn; // what the contract's picture is of

function showTab(name) {
  for (const tab of TABS) {
    const chosen = tab.id === `tab-${name}`;
    Object.assign(tab, { ariaSelected: String(chosen), tabIndex: chosen ? 0 : -1 });
    byId(tab.getAttribute("aria-controls")).hidden = !chosen;
  }
  if (name === "quotes") offerMarket(readForm());
  if (name === "book") offerMarkets();
}

// On a narrow screen the results are below the form.
function reveal() {
  const { top } = byId("output").getBoundingClientRect();
  if (top < 0 || top > innerHeight / 2) byId("output").scrollIntoView();
}

function showCard(name, view) {
  byId(`${name}-card`).hidden = !view;
  fill(name, view);
}

function showResult(result, slips = []) {
  const warnings = [...slips, ...(result?.warnings ?? []).map((warning) => inPageUnits(byId("form"), warning))];
  if (!result) fill("solved");
  fill("estimate", result && inMoney(result.price, result.rmse));
  fill("details", result && [summaryView(result), warningsOf(warnings)]);
  byId("status").className = result ? (result.converged ? "good" : "bad") : "";
  showCard("life", result && lifeView(result));
  showCard("sensitivities", result && greeksView(result));
  showCard("diagnostics", result && levelsView(result));
  showCard("ladder", result && result.request.model.type !== "clark_cameron" && []);
  fill("ladder-status");
  fill("ladder-problem");
}

const isCurrent = () => JSON.stringify(priced?.request) === JSON.stringify(readForm());

// With the seed of the price on screen, for as long as the form is the one that gave it.
const shownRequest = () => (isCurrent() ? { ...priced.request, seed: priced.result.seed } : readForm());

const link = () => linkTo({
  request: shownRequest(), priced: isCurrent(), ladder: byId("ladder-on").checked, fitted: byId("keep-fit").checked || undefined,
});

function forgetPrice() {
  drop(WORK.price, WORK.solve, WORK.ladder);
  priced = undefined;
  showResult();
  fill("problem");
  fill("status", "Press Price, or Enter in any field.");
}

function refresh() {
  const [request, current] = [shownRequest(), isCurrent()];
  byId("view-price").classList.toggle("stale", Boolean(priced) && !current);
  fill("curl", curlFor(request));
  byId("solver").hidden = request.payoff.type !== "autocallable" || Array.isArray(request.payoff.coupon);
  byId("compare-coupons").hidden = byId("solver").hidden;
  byId("view-models").classList.toggle("stale", Boolean(compared) && compared !== JSON.stringify([readForm(), goal.read()]));
  byId("study").disabled = hasExercise(request.payoff);
  byId("no-study").hidden = !byId("study").disabled;
  if (!byId("view-quotes").hidden) offerMarket(request);
  offerUses(assetsOf(request.model).length);
  drawContract(pick(request, TRADE_AND_MARKET), current ? priced.result.request.payoff : undefined);
}

function drawContract(request, listed) {
  const subject = JSON.stringify([request, listed]);
  if (subject === drawn) return;
  drawn = subject;
  fill("contract-name", PRODUCTS[request.payoff.type].name);
  try {
    fill("contract", contractView(request, listed));
  } catch {
    fill("contract", note("Nothing to draw until the fields are mended."));
  }
}

const remember = () => history.replaceState(null, "", link());

// An ε of the page's own choosing that proves out of reach gives way to the one that the server names.
async function withinReach(ask, warnings) {
  const request = readForm();
  try {
    return [request, await ask(request)];
  } catch (error) {
    if (!error.achievable || isEpsilonTyped() || JSON.stringify(request) !== JSON.stringify(readForm())) throw error;
    const old = byId("epsilon").value;
    setEpsilon({ [request.relative_epsilon ? "relative_epsilon" : "epsilon"]: error.achievable });
    warnings.push({ title: "Target error", message: `ε was raised from ${old} to ${byId("epsilon").value}, which is within reach. For a finer one, give a time limit.` });
    const loosened = readForm();
    return [loosened, await ask(loosened)];
  }
}

// `solved` says where the form's coupon came from, if the page has just found it.
async function price(solved) {
  const slips = slipsIn(byId("form"));
  priced = undefined;
  showTab("price");
  showResult();
  fill("solved", solved);
  refresh();
  reveal();
  const done = await perform(WORK.price, async (signal) => {
    const [request, result] = await withinReach((asked) => streamPrice(asked, signal, (now) => {
      fill("estimate", inMoney(now.price, now.rmse));
      byId("progress").value = now.fraction_done;
    }), slips).catch((error) => {
      if (!signal.aborted) fill("estimate");
      throw error;
    });
    priced = { request, result };
    showResult(result, slips);
    refresh();
    remember();
    return `${result.converged ? "Converged" : "Not converged"} in ${result.elapsed_seconds.toFixed(2)} s`;
  });
  if (done) drawLadder();
}

const targetPrice = () => goal.read() ?? readForm().payoff.notional ?? 100;

// The note is then priced afresh, which checks the coupon and gives a price that a link can repeat.
async function solve() {
  const target = targetPrice();
  let request;
  let answer;
  forgetPrice();
  showTab("price");
  const done = await perform(WORK.solve, async (signal) => {
    [request, answer] = await withinReach((asked) => post("solve", { ...asked, greeks: undefined, solve_for: "coupon", target }, signal), []);
    if (JSON.stringify(request) !== JSON.stringify(readForm())) throw new Error("The inputs changed meanwhile. Solve again.");
  });
  if (!done) return;
  const [coupon, error] = [100 * answer.value, 100 * answer.value_rmse];
  byId("payoff.coupon").value = toError(coupon, error);
  byId("preset").value = "";
  const doubt = answer.converged ? "" : " The search did not converge.";
  price(`A coupon of ${withError(coupon, error)}% per date gives ${target.toLocaleString("en")}.${doubt}`);
}

function drawLadder() {
  if (!byId("ladder-on").checked || byId("ladder-card").hidden) return;
  perform(WORK.ladder, (signal) => climb(priced.request, priced.result, signal, (view) => fill("ladder", view)));
}

function study() {
  const request = readForm();
  const epsilons = epsilonOf(request) > 0 ? [10, 5, 2, 1].map((factor) => rounded(factor * epsilonOf(request), 12)) : undefined;
  const kept = pick(request, [...TRADE_AND_MARKET, "scheme", "seed", "time_limit"]);
  perform(WORK.study, async (signal) => {
    const answer = await post("convergence", { ...kept, epsilons }, signal);
    await (await import("./study.js")).showStudy(answer);
    return `${PRODUCTS[request.payoff.type].name}, seed ${answer.seed}, in ${answer.elapsed_seconds.toFixed(1)} s`;
  });
}

function keepFits(markets) {
  fits = markets;
  byId("keep-field").hidden = !fits.length;
  byId("keep-fit").checked = fits.length > 0;
}

// The paper's examples are about their own models.
function openExample() {
  const name = byId("preset").value;
  const { value } = examples[name];
  start(byId("keep-fit").checked && !name.startsWith("paper-") ? withFits(value, fits) : value);
  remember();
}

function use(market, index) {
  const request = readForm();
  loadForm(withFit(request, market, index));
  keepFits(Object.assign(request.model.assets ? fits : [], { [index]: market }));
  fittedAsset = index;
  byId("preset").value = "";
  byId("price").focus();
  price();
}

function offerUses(assetCount) {
  if (byId("uses").children.length === assetCount) return;
  fill("uses", Array.from({ length: assetCount }, (_, index) => (
    button(assetCount > 1 ? `Price with it as asset ${index + 1}` : "Price with this model", () => use(fitted.market, index), { class: "primary" })
  )));
}

function fit(prepare) {
  showCard("fitted");
  showTab("quotes");
  perform(WORK.fit, async (signal) => {
    quotes = fitted = undefined;
    showComparison();
    await prepare?.();
    const read = await readQuotes(signal);
    fitted = await read.fitted(chosenType(), signal);
    quotes = read;
    fill("fitted-name", fitName(fitted));
    showCard("fitted", fitView(fitted));
    return `${fitted.converged ? "Fitted" : "Not converged on"} ${fitted.quotes.filter((quote) => quote.fitted_volatility !== null).length} quotes in ${fitted.elapsed_seconds.toFixed(2)} s`;
  });
}

function showComparison(view) {
  showCard("models", view);
  if (view) return;
  compared = undefined;
  fill("models-status");
  refresh();
}

// With a `target`, it solves for the coupon.
function compareModels(target) {
  const request = readForm();
  // A fit loosens an ε that is a price. One that was typed is meant, so it goes as a fraction.
  const meant = isEpsilonTyped() && request.epsilon / sizeOf(request);
  const asked = meant > 0 && meant <= MOST_RELATIVE ? { ...request, epsilon: undefined, relative_epsilon: meant } : request;
  const trial = { request: asked, target, asset: Math.min(fittedAsset, assetsOf(request.model).length - 1) };
  showTab("models");
  reveal();
  perform(WORK.models, async (signal) => {
    if (!quotes) throw new Error("There is no fit yet. Drop a chain on the page, or try the sample under Fit to quotes.");
    compared = JSON.stringify([request, goal.read()]);
    refresh();
    const count = await compare(quotes, trial, signal, { show: showComparison, say: (text) => fill("models-status", text), use });
    return `${PRODUCTS[request.payoff.type].name} under ${count} of the 3 models`;
  });
}

function book(prepare) {
  showTab("book");
  perform(WORK.book, (signal) => valueBook(signal, prepare));
}

// A file that does not show what it is belongs to the view that is open.
async function takeDropped(files) {
  const usual = byId("view-book").hidden ? "quotes" : "book";
  const kinds = await Promise.all(files.map(async (file) => await kindOf(file) ?? usual));
  const [chain, held, market] = ["quotes", "book", "market"].map((kind) => files[kinds.indexOf(kind)]);
  if (held || market) book(() => Promise.all([held && takeBook(held), market && takeMarketFile(market)]));
  else fit(() => takeFile(chain));
  reveal();
}

function start(request) {
  loadForm(request);
  forgetPrice();
  refresh();
}

function openLink() {
  let state;
  try {
    state = stateOf(location.hash);
    start(state.request);
  } catch {
    fill("problem", element("p", {}, "This link is damaged or cut short, so the form does not show its trade. Ask for it again."));
    return;
  }
  byId("preset").value = "";
  keepFits(state.fitted && state.request.model.type !== "clark_cameron" ? marketsOf(readForm()) : []);
  byId("ladder-on").checked = state.ladder !== false;
  const lost = lostFrom(state.request, readForm());
  if (lost.length) fill("problem", element("p", {}, `The form could not take these parts of the link: ${lost.slice(0, 8).join(", ")}.`));
  else if (state.priced && keyHeader && !byId("key").value) fill("status", "Enter the API key, then press Price.");
  else if (state.priced) price();
}

const on = (id, type, listener) => byId(id).addEventListener(type, listener);
const instead = (action) => (event) => {
  event.preventDefault();
  action(event);
};

on("form", "submit", instead(() => price()));
on("solve", "click", solve);
on("goal", "keydown", (event) => event.key === "Enter" && instead(solve)(event));
on("form", "input", ({ target }) => {
  if (!["epsilon", "target"].includes(target.id)) byId("preset").value = "";
  // A dropdown may rebuild the form as it changes, and is read after that.
  if (!target.matches("select")) refresh();
});
on("form", "change", ({ target }) => {
  if (target === byId("form")) byId("preset").value = "";
  if (target.id === "payoff.type") forgetPrice();
  refresh();
  remember();
});
on("preset", "change", openExample);
on("keep-fit", "change", () => (byId("preset").value ? openExample() : remember()));
on("cancel", "click", cancel);
on("study", "click", study);
on("ladder-on", "change", () => {
  if (isRunning(WORK.ladder)) cancel();
  drawLadder();
  remember();
});
on("fit-form", "submit", instead(() => fit()));
on("sample", "click", () => fit(takeSample));
on("compare", "click", () => compareModels());
on("compare-prices", "click", () => compareModels());
on("compare-coupons", "click", () => compareModels(targetPrice()));
on("book-form", "submit", instead(() => book()));
on("sample-book", "click", () => book(takeSampleBook));
for (const [chooser, id, run, take] of [["choose", "file", fit, takeFile], ["choose-book", "book-file", book, takeBook], ["choose-market", "market-file", book, takeMarketFile]]) {
  on(chooser, "click", () => byId(id).click());
  on(id, "change", ({ target }) => {
    const [chosen] = target.files;
    if (chosen) run(() => take(chosen).finally(() => { target.value = ""; }));
  });
}
for (const [id, what, text] of [["copy-link", "Link", link], ["copy-curl", "Command", () => curlFor(shownRequest())]]) {
  on(id, "click", async () => {
    remember();
    fill("copied", await copy(text()).then(() => `${what} copied`, () => "The browser refused to copy"));
    setTimeout(() => fill("copied"), 3000);
  });
}
TABS.forEach((tab, index) => {
  tab.addEventListener("click", () => showTab(tab.id.replace("tab-", "")));
  tab.addEventListener("keydown", ({ key }) => {
    const step = { ArrowRight: 1, ArrowLeft: -1 }[key];
    if (!step) return;
    const next = TABS.at((index + step) % TABS.length);
    next.focus();
    next.click();
  });
});
// A file may be dropped anywhere: the browser would otherwise leave the page to open it.
addEventListener("dragover", (event) => event.dataTransfer.types.includes("Files") && event.preventDefault());
addEventListener("drop", (event) => {
  if (!event.dataTransfer.files.length) return;
  event.preventDefault();
  takeDropped([...event.dataTransfer.files]);
});
addEventListener("hashchange", () => location.hash && openLink());

fill("goal", goal.node);
byId("key-field").hidden = !keyHeader;
byId("preset").append(...Object.entries(Object.groupBy(Object.entries(examples), ([, { value }]) => value.payoff.type)).map(
  ([type, named]) => element("optgroup", { label: PRODUCTS[type].name }, named.map(([value, { summary }]) => element("option", { value }, summary))),
));
byId("preset").value = FIRST_EXAMPLE;
start(examples[FIRST_EXAMPLE].value);
offerMarkets(() => ({
  "the form": readForm().model.type !== "clark_cameron" && marketsOf(readForm())[0], "the last fit": fitted?.market,
}));
if (location.hash) openLink();
