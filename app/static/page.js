// Wires the form, the views and the link to the service. One piece of work runs at a time.
import { inPageUnits, slipsIn } from "./advice.js";
import { examples, keyHeader, post, streamPrice } from "./api.js";
import { contractView } from "./contract.js";
import { button, byId, element, fill, note, warningsOf } from "./dom.js";
import { PRODUCTS } from "./fields.js";
import { loadForm, readForm } from "./form.js";
import { rounded, toError, withError } from "./format.js";
import { clearErrors, showErrors } from "./groups.js";
import { climb } from "./ladder.js";
import { fitName, fitQuotes, fitView, offerMarket, takeFile, takeSample } from "./quotes.js";
import { greeksView, levelsView, lifeView, summaryView } from "./result.js";
import { copy, curlFor, linkTo, lostFrom, stateOf } from "./share.js";
import { assetsOf, hasExercise, marketsOf, pick, withFit, withFits } from "./trades.js";
import { input } from "./widgets.js";

const FIRST_EXAMPLE = "autocallable-greeks";
const TRADE_AND_MARKET = ["model", "payoff", "valuation_date", "day_count"];
const TABS = [...document.querySelectorAll("[role=tab]")];
// Where each kind of work reports, and the form whose fields its errors name.
const WORK = {
  price: { status: "status", problem: "problem", form: "form", cancelled: "Cancelled. Any estimate shown has not converged.", failed: "No price." },
  solve: { status: "status", problem: "problem", form: "form", failed: "No coupon." },
  ladder: { status: "ladder-status", problem: "ladder-problem" },
  study: { status: "study-status", problem: "study-problem", form: "form" },
  fit: { status: "fit-status", problem: "fit-problem", form: "fit-form", prefix: "fit." },
};
const REPLACED = new Error("Other work took its place.");
const goal = input({ label: "Target price", placeholder: "par" }, "target");

let running;
let priced; // {request, result} of the price on screen
let fitted;
let fits = []; // the fitted markets that were priced with, by asset
let drawn; // what the contract's picture is of

async function perform(work, action) {
  running?.abort(running.work === work ? REPLACED : undefined);
  const mine = (running = Object.assign(new AbortController(), { work }));
  const say = (text) => fill(work.status, text);
  showBusy(true);
  say("Working…");
  fill(work.problem);
  if (work.form) clearErrors(byId(work.form));
  try {
    say(await action(mine.signal));
    return true;
  } catch (error) {
    if (!mine.signal.aborted) showProblem(work, error);
    if (mine.signal.reason !== REPLACED) say(mine.signal.aborted ? work.cancelled ?? "Cancelled." : work.failed);
    return false;
  } finally {
    if (running === mine) showBusy(false);
  }
}

function showBusy(busy) {
  if (!busy && document.activeElement === byId("cancel")) byId("price").focus();
  byId("cancel").disabled = !busy;
  byId("progress").hidden = !busy || running.work === WORK.ladder;
  byId("progress").removeAttribute("value");
}

function showProblem({ problem, form, prefix }, { message, errors = [], status }) {
  const homeless = form ? showErrors(byId(form), errors, prefix) : errors;
  const lines = homeless.map((error) => `${error.field}: ${error.message}`);
  if (homeless.length < errors.length) lines.push("Mend the marked fields.");
  if (status === 401) byId("key").focus();
  const whole = status === 401 ? "The gateway needs its API key. Enter it at the top of the page." : message;
  fill(problem, (lines.length ? lines : [whole]).map((line) => element("p", {}, line)));
}

function showTab(name) {
  for (const tab of TABS) {
    const chosen = tab.id === `tab-${name}`;
    Object.assign(tab, { ariaSelected: String(chosen), tabIndex: chosen ? 0 : -1 });
    byId(tab.getAttribute("aria-controls")).hidden = !chosen;
  }
  if (name === "quotes") offerMarket(readForm());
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
  fill("estimate", result && withError(result.price, result.rmse));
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
  if ([WORK.price, WORK.solve, WORK.ladder].includes(running?.work)) running.abort(REPLACED);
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

// `solved` says where the form's coupon came from, if the page has just found it.
async function price(solved) {
  const [request, slips] = [readForm(), slipsIn(byId("form"))];
  priced = undefined;
  showTab("price");
  showResult();
  fill("solved", solved);
  refresh();
  reveal();
  const done = await perform(WORK.price, async (signal) => {
    const result = await streamPrice(request, signal, (now) => {
      fill("estimate", withError(now.price, now.rmse));
      byId("progress").value = now.fraction_done;
    }).catch((error) => {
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

// The note is then priced afresh, which checks the coupon and gives a price that a link can repeat.
async function solve() {
  const request = readForm();
  const target = goal.read() ?? request.payoff.notional ?? 100;
  let answer;
  forgetPrice();
  showTab("price");
  const done = await perform(WORK.solve, async (signal) => {
    answer = await post("solve", { ...request, greeks: undefined, solve_for: "coupon", target }, signal);
    if (JSON.stringify(request) !== JSON.stringify(readForm())) throw new Error("The inputs changed meanwhile. Solve again.");
  });
  if (!done) return;
  const [coupon, error] = [100 * answer.value, 100 * answer.value_rmse];
  byId("payoff.coupon").value = toError(coupon, error);
  byId("preset").value = "";
  const doubt = answer.converged ? "" : " The search did not converge.";
  price(`A coupon of ${withError(coupon, error)}% per date gives ${target}.${doubt}`);
}

function drawLadder() {
  if (!byId("ladder-on").checked || byId("ladder-card").hidden) return;
  perform(WORK.ladder, (signal) => climb(priced.request, priced.result, signal, (view) => fill("ladder", view)));
}

function study() {
  const request = readForm();
  const epsilons = request.epsilon > 0 ? [10, 5, 2, 1].map((factor) => rounded(factor * request.epsilon, 12)) : undefined;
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

function offerUses(assetCount) {
  if (byId("uses").children.length === assetCount) return;
  const use = (index) => () => {
    loadForm(withFit(readForm(), fitted.market, index));
    keepFits(Object.assign(assetCount > 1 ? fits : [], { [index]: fitted.market }));
    byId("preset").value = "";
    byId("price").focus();
    price();
  };
  fill("uses", Array.from({ length: assetCount }, (_, index) => (
    button(assetCount > 1 ? `Price with it as asset ${index + 1}` : "Price with this model", use(index), { class: "primary" })
  )));
}

function fit(prepare) {
  showCard("fitted");
  showTab("quotes");
  perform(WORK.fit, async (signal) => {
    await prepare?.();
    fitted = await fitQuotes(signal);
    fill("fitted-name", fitName(fitted));
    showCard("fitted", fitView(fitted));
    return `${fitted.converged ? "Fitted" : "Not converged on"} ${fitted.quotes.filter((quote) => quote.fitted_volatility !== null).length} quotes in ${fitted.elapsed_seconds.toFixed(2)} s`;
  });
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
on("cancel", "click", () => running.abort());
on("study", "click", study);
on("ladder-on", "change", () => {
  if (running.work === WORK.ladder) running.abort();
  drawLadder();
  remember();
});
on("fit-form", "submit", instead(() => fit()));
on("sample", "click", () => fit(takeSample));
on("choose", "click", () => byId("file").click());
on("file", "change", ({ target }) => {
  const [chosen] = target.files;
  if (chosen) fit(() => takeFile(chosen).finally(() => { target.value = ""; }));
});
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
  const [dropped] = event.dataTransfer.files;
  if (!dropped) return;
  event.preventDefault();
  fit(() => takeFile(dropped));
  reveal();
});
addEventListener("hashchange", () => location.hash && openLink());

fill("goal", goal.node);
byId("key-field").hidden = !keyHeader;
byId("preset").append(...Object.entries(Object.groupBy(Object.entries(examples), ([, { value }]) => value.payoff.type)).map(
  ([type, named]) => element("optgroup", { label: PRODUCTS[type].name }, named.map(([value, { summary }]) => element("option", { value }, summary))),
));
byId("preset").value = FIRST_EXAMPLE;
start(examples[FIRST_EXAMPLE].value);
if (location.hash) openLink();
