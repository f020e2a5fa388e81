// One piece of work runs at a time, and reports in its own view.
import { byId, element, fill } from "./dom.js";
import { clearErrors, showErrors } from "./groups.js";
import { inLabels } from "./labels.js";

// Where each kind of work reports, and the form whose fields its errors name.
export const WORK = {
  price: { status: "status", problem: "problem", form: "form", cancelled: "Cancelled. Any estimate shown has not converged.", failed: "No price." },
  solve: { status: "status", problem: "problem", form: "form", failed: "No coupon." },
  ladder: { status: "ladder-status", problem: "ladder-problem" },
  study: { status: "study-status", problem: "study-problem", form: "form" },
  fit: { status: "fit-status", problem: "fit-problem", form: "fit-form", prefix: "fit." },
  models: { status: "models-status", problem: "models-problem", form: "form" },
  book: { status: "book-status", problem: "book-problem", form: "book-form", prefix: "book.", hasHeadings: true },
};
const REPLACED = new Error("Other work took its place.");

let running;

export const cancel = () => running?.abort();

// With no word of it, since what it was for has gone.
export const drop = (...works) => works.includes(running?.work) && running.abort(REPLACED);

export const isRunning = (work) => running?.work === work;

export async function perform(work, action) {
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

function showProblem({ problem, form, prefix, hasHeadings }, { message, errors = [], status }) {
  const homeless = form ? showErrors(byId(form), errors, prefix) : errors;
  // A book's headings are a request's keys, so there they stay as they are.
  const lines = homeless.map((error) => [error.field, error.message].filter(Boolean).join(": ")).map(hasHeadings ? String : inLabels);
  if (homeless.length < errors.length) lines.push("Mend the marked fields.");
  if (status === 401) byId("key").focus();
  const whole = status === 401 ? "The gateway needs its API key. Enter it at the top of the page." : status ? inLabels(message) : message;
  fill(problem, (lines.length ? lines : [whole]).map((line) => element("p", {}, line)));
}
