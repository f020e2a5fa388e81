// A price's response as figures, tables and charts.
import { chart } from "./chart.js";
import { element, facts, note, shape, table } from "./dom.js";
import { GREEKS } from "./fields.js";
import { figure, fittedRates, percent, tenor, toError, withError } from "./format.js";
import { yearsTo } from "./paths.js";
import { assetsOf } from "./trades.js";

export function summaryView({ id, reference, rmse, implied_volatility: volatility, autocall, exercise, standard_error: error, bias, seed }) {
  return facts(
    id && ["Trade", id],
    exercise && ["Lower bound", withError(exercise.lower.value, exercise.lower.rmse)],
    exercise && ["Upper bound", withError(exercise.upper.value, exercise.upper.rmse)],
    reference && ["Reference", toError(reference.price, rmse), reference.method],
    volatility !== null && ["Implied volatility", percent(volatility, 2)],
    autocall && ["Expected life", `${autocall.expected_life.toFixed(2)} years`],
    autocall && ["Chance of a loss", percent(autocall.loss_probability)],
    ["Sampling error", figure(error, 2)],
    [exercise ? "Grid and policy bias" : "Grid bias", figure(Math.abs(bias), 2)],
    ["Seed", String(seed)],
  );
}

// A usual move of each Greek's parameter. What they do to the price has one unit, so one scale can show them all.
function usualMove(name, spot, days) {
  const [tenBasisPoints, day] = [["rate +10 bp", 0.001], 1 / days];
  return {
    delta: ["spot +1%", spot / 100], gamma: ["spot ±1%", (spot / 100) ** 2 / 2], vega: ["vol +1 pt", 0.01], theta: ["a day on", day],
    rho: tenBasisPoints, d_r: tenBasisPoints, d_maturity: ["a day longer", day], d_kappa: ["+0.1", 0.1], d_v0: ["+0.001", 0.001], d_theta: ["+0.001", 0.001],
  }[name] ?? ["+0.01", 0.01];
}

export function errorBar(value, error, [low, high]) {
  const X = (each) => 2 + 76 * (each - low) / (high - low || 1);
  return shape(
    "svg", { width: 80, height: 14, viewBox: "0 0 80 14", preserveAspectRatio: "none", "aria-hidden": "true", class: `bars ${value < 0 ? "bad" : "main"}` },
    shape("rect", { x: X(Math.min(0, value)), y: 2, width: X(Math.abs(value)) - X(0), height: 10 }),
    shape("path", { class: "axis", d: `M${X(0)},0v14` }),
    shape("path", { class: "whisker", d: `M${X(value - error)},4v6m0,-3H${X(value + error)}m0,-3v6` }),
  );
}

export function greeksView({ greeks, asset_greeks: byAsset, exercise, request }) {
  const assets = assetsOf(request.model);
  const rowsOf = (named, { s0 }, suffix) => Object.entries(named ?? {}).map(([name, { value, rmse }]) => {
    const [move, size] = usualMove(name, s0, request.day_count === "act_360" ? 360 : 365);
    return { name: GREEKS[name] + suffix, value, rmse, move, size };
  });
  const rows = [...(byAsset ?? []).flatMap((named, i) => rowsOf(named, assets[i], ` ${i + 1}`)), ...rowsOf(greeks, assets[0], "")];
  const ends = rows.flatMap(({ value, rmse, size }) => [(value - rmse) * size, (value + rmse) * size]);
  const reach = [Math.min(0, ...ends), Math.max(0, ...ends)];
  return rows.length > 0 && [
    table("Greeks", ["", "For one unit", "Move", "P&L", ""], rows.map(({ name, value, rmse, move, size }) => [
      name, withError(value, rmse), element("span", { class: "muted" }, move),
      figure(value * size, 2), errorBar(value * size, rmse * size, reach),
    ])),
    note("One unit is 1 of spot, 100% of volatility or rate, or a year. P&L is the Greek's part of the move in price. Whiskers are errors.", exercise && " Exercise follows the fitted policy."),
  ];
}

const total = (chances) => chances.reduce((sum, chance) => sum + chance, 0);

// Dates as Mar’27, unless two share a month.
function shortened(names) {
  const month = (day) => `${new Date(day).toLocaleDateString("en-US", { month: "short", timeZone: "UTC" })}’${day.slice(2, 4)}`;
  const short = names.map((name) => (name.includes("-") ? month(name) : name));
  return new Set(short).size === names.length ? short : names;
}

export function lifeView({ autocall: life, request }) {
  if (!life?.times.length) return undefined;
  const listed = [request.payoff.observations].flat().filter((when) => typeof when === "string");
  const nameOf = (time) => listed.find((day) => Math.abs(yearsTo(day, request) - time) < 1e-9) ?? tenor(time);
  const bar = (x, y, name) => ({ x, y, error: Math.min(y, life.rmse), text: percent(y, y < 0.1 ? 1 : 0), tip: `${name}: ${percent(y)}` });
  const calls = life.call_probabilities.map((chance, index) => bar(index, chance, nameOf(life.times[index])));
  const [count, called] = [calls.length, total(life.call_probabilities)];
  const [held, loss] = [bar(count, Math.max(0, 1 - called - life.loss_probability), "Not called, and repaid"), bar(count + 1, life.loss_probability, "Loss")];
  const marks = [
    { kind: "bars", points: calls, tone: "good", name: "Called" },
    { kind: "bars", points: [held], tone: "main", name: "Runs to par" },
    { kind: "bars", points: [loss], tone: "bad", name: "Ends in a loss" },
  ];
  const top = Math.max(...[...calls, held, loss].map(({ y, error }) => y + error));
  return [
    chart({
      label: `How the note ends. ${[...calls.slice(0, 40), held, loss].map(({ tip }) => tip).join(", ")}`, marks, height: 185,
      x: { range: [-0.6, count + 1.6], ticks: [...shortened(life.times.map(nameOf)), "par", "loss"].map((name, index) => [index, name]) },
      y: { range: [0, top * 1.12], format: (chance) => percent(chance, 0) },
    }),
    note(`Called in all: ${percent(called)}. Chances under the pricing measure, each to about ± ${percent(life.rmse)}. They are not forecasts.`),
    element("details", {}, element("summary", {}, "Figures"), table("Chances by date", ["Observation", "Called then", "Called by then"], calls.map(
      ({ x, y }) => [nameOf(life.times[x]), percent(y), percent(total(life.call_probabilities.slice(0, x + 1)))],
    ))),
  ];
}

export function levelsView({ levels, price, rmse, reference, offset, exercise, rates, cost }) {
  const points = levels.map((each, x) => ({ x, y: each.price, error: each.price_error, tip: withError(each.price, each.price_error) }));
  const marks = [
    { kind: "band", low: price - rmse, high: price + rmse, name: "Price ± error" },
    reference && { kind: "level", y: reference.price, tone: "ink", name: "Reference" },
    { kind: "line", points },
    { kind: "dots", points, name: "Estimate on that grid" },
  ];
  const x = { title: "time steps", range: [-0.4, levels.length - 0.6], ticks: levels.map(({ steps }, index) => [index, figure(steps)]) };
  const rows = levels.map((each, index) => [
    figure(each.steps), withError(each.price, each.price_error), index ? figure(each.mean, 2) : "–", figure(each.samples),
    figure(each.variance, 3), figure(each.kurtosis, 3), figure(each.consistency, 2),
  ]);
  const fitted = fittedRates(rates);
  return [
    levels.length > 0 && element(
      "div", { class: "levels" },
      chart({ label: "The estimate as the grid is refined", marks, x, y: {}, height: 180 }),
      table("Levels", ["Steps", "Price", "Change", "Samples", "Variance", "Kurtosis", "Consistency"], rows),
    ),
    note(`Offset ${figure(offset, 6)}: the part of the price known in closed form (control variates' means, parity terms)${exercise ? ", and half of the gap between the bounds" : ""}. The levels simulate the rest.`),
    note(fitted && `Fitted rates of the corrections, in powers of the step: ${fitted}. `, `Cost: ${figure(cost)} time steps.`, reference && ` Reference: ${reference.method}.`),
  ];
}
