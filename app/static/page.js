// Wires the form to the API. URLs are relative, so the page works under any path prefix.
import { byId, element } from "./dom.js";
import { buildForm, showErrors } from "./form.js";
import { priceDetails, showStudy, withError } from "./views.js";

const api = await (await fetch("openapi.json")).json();
const body = api.paths["/price"].post.requestBody.content["application/json"];
const keyHeader = api.components.securitySchemes?.gateway.name;
let form;
let running;

class Refusal extends Error {
  constructor(problem) {
    super(problem.detail);
    this.errors = problem.errors ?? [];
  }
}

function choosePreset() {
  form = buildForm(api.components.schemas, body.schema.$ref.split("/").pop(), body.examples[byId("preset").value].value);
  byId("request").replaceChildren(form.node);
  showCurl();
}

function showCurl() {
  const quote = (text) => `'${text.replaceAll("'", "'\\''")}'`;
  byId("curl").textContent = [
    `curl ${quote(new URL("price", location.href).href)}`,
    "-H 'Content-Type: application/json'",
    keyHeader && `-H "${keyHeader}: $API_KEY"`,
    `-d ${quote(JSON.stringify(form.read(), null, 1).replace(/\n */g, " "))}`,
  ].filter(Boolean).join(" \\\n  ");
}

async function post(route, request, signal) {
  const headers = { "Content-Type": "application/json", ...(keyHeader && { [keyHeader]: byId("key").value }) };
  const response = await fetch(route, { method: "POST", headers, body: JSON.stringify(request), signal });
  if (response.ok) return response;
  throw new Refusal(await response.json().catch(() => ({ detail: `The server answered ${response.status}.` })));
}

async function* events(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let pending = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const blocks = (pending + chunk.value).split("\n\n");
    pending = blocks.pop();
    for (const block of blocks) {
      const [, name, data] = block.match(/^event: (\w+)\ndata: (.*)$/s);
      yield [name, JSON.parse(data)];
    }
  }
}

async function price(signal) {
  byId("estimate").textContent = "";
  byId("details").replaceChildren();
  byId("plots").hidden = true;
  let result;
  for await (const [name, data] of events(await post("price/stream", form.read(), signal))) {
    if (name === "error") throw new Refusal(data);
    byId("estimate").textContent = withError(data.price, data.rmse);
    if (name === "progress") byId("progress").value = data.fraction_done;
    else result = data;
  }
  if (!result) throw new Error("The connection closed before the result.");
  byId("details").replaceChildren(...priceDetails(result));
  return `${result.converged ? "Converged" : "Not converged"} after ${result.elapsed_seconds.toFixed(2)} s.`;
}

async function study(signal) {
  const { model, payoff, scheme, seed, time_limit, epsilon } = form.read();
  const epsilons = epsilon > 0 ? [10, 5, 2, 1].map((factor) => factor * epsilon) : undefined;
  const response = await post("convergence", { model, payoff, scheme, seed, time_limit, epsilons }, signal);
  await showStudy(byId("plots"), await response.json());
  return "The study is below.";
}

async function perform(action) {
  running?.abort();
  const mine = (running = new AbortController());
  showBusy(true, "Working…");
  byId("problem").textContent = "";
  showErrors(byId("form"), []);
  byId("output").firstElementChild.scrollIntoView({ block: "nearest" });
  let status;
  try {
    status = await action(mine.signal);
  } catch (error) {
    if (running !== mine) return;
    status = mine.signal.aborted ? "Cancelled. Any estimate shown has not converged." : "No result.";
    if (!mine.signal.aborted) showProblem(error);
  }
  if (running === mine) showBusy(false, status);
}

function showProblem(error) {
  byId("estimate").textContent = "";
  const errors = error.errors ?? [];
  const allPlaced = errors.length > 0 && showErrors(byId("form"), errors).length === 0;
  byId("problem").textContent = allPlaced ? "Mend the marked fields." : error.message;
}

function showBusy(busy, status) {
  if (document.activeElement === byId("cancel")) byId("price").focus();
  byId("cancel").disabled = byId("progress").hidden = !busy;
  byId("progress").removeAttribute("value");
  byId("status").textContent = status;
}

byId("key-field").hidden = !keyHeader;
byId("preset").append(...Object.entries(body.examples).map(([value, { summary }]) => element("option", { value }, summary)));
byId("preset").addEventListener("change", choosePreset);
for (const type of ["input", "change", "click"]) byId("form").addEventListener(type, showCurl);
byId("form").addEventListener("focusin", ({ target }) => {
  if (target.title) byId("help").textContent = target.title.replaceAll("`", "");
});
byId("form").addEventListener("submit", (event) => {
  event.preventDefault();
  perform(price);
});
byId("study").addEventListener("click", () => perform(study));
byId("cancel").addEventListener("click", () => running.abort());
choosePreset();
