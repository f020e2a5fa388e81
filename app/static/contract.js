// The contract as a picture: sample paths against its strike, barriers, call levels and dates.
import { chart } from "./chart.js";
import { note } from "./dom.js";
import { level, plain } from "./format.js";
import { samplePaths, timesOf, yearsTo } from "./paths.js";
import { assetsOf, hasExercise, underlyingOf } from "./trades.js";

const [STEPS, DRAWN, SIMULATED] = [120, 7, 56];
const MOST_OBSERVATIONS = 1000;
const DATED = { fixings: "Fixings", monitoring: "Monitoring", observations: "Observations", resets: "Resets", exercise: "Exercise dates" };

const rule = (y, name, tone) => Number.isFinite(y) && { kind: "level", y, name, tone };
const strikeRule = ({ strike }) => rule(strike, `Strike ${strike}`, "ink");
const ending = (point, name, tone) => ({ kind: "dots", points: [point], name, tone, radius: 3.5 });
const trace = (points, tone = "path") => ({ kind: "line", points, tone });
const at = (path, time) => path.find((point) => point.x >= time - 1e-9) ?? path.at(-1);
const until = (path, end) => path.filter((point) => point.x <= end.x);
// Dates that far outnumber the steps are as good as continuous.
const watchedOn = (path, dates) => (dates.length && dates.length < 8 * STEPS ? dates.filter((time) => time >= 0).map((time) => at(path, time)) : path);

// From a low ending to a high one, so that a few paths show the range.
function spread(paths) {
  const sorted = paths.toSorted((a, b) => a.at(-1).y - b.at(-1).y);
  return Array.from({ length: DRAWN }, (_, index) => sorted[Math.floor((index + 0.5) * sorted.length / DRAWN)]);
}

// Each of these takes paths of the underlying, and gives the marks for a few of them.
const optionMarks = ({ payoff }, paths) => [spread(paths).map((path) => trace(path)), strikeRule(payoff)];

function asianMarks({ payoff }, paths, dates) {
  const averages = spread(paths).map((path) => {
    const prices = watchedOn(path, dates).map(({ y }) => y);
    const [to, from] = payoff.average === "geometric" ? [Math.log, Math.exp] : [Number, Number];
    return { x: path.at(-1).x, y: from(prices.reduce((sum, price) => sum + to(price), 0) / prices.length) };
  });
  // The plain mean would mislead where there are weights or a past.
  const simple = !["weights", "past_fixings", "past_average"].some((key) => key in payoff);
  return [optionMarks({ payoff }, paths), simple && averages.filter(({ y }) => Number.isFinite(y)).map((point) => ending(point, "Average", "main"))];
}

function lookbackMarks({ payoff }, paths, dates) {
  const sign = (payoff.option === "call") === ("strike" in payoff) ? 1 : -1;
  const extreme = (path) => watchedOn(path, dates).reduce((best, point) => (sign * point.y > sign * best.y ? point : best), path[0]);
  return [
    optionMarks({ payoff }, paths),
    rule(payoff.past_extreme, "Extreme so far", "warm"),
    spread(paths).map((path) => ending(extreme(path), sign > 0 ? "Highest" : "Lowest", "main")),
  ];
}

function knockMarks(request, paths, dates) {
  const { payoff } = request;
  const { kind, barrier } = payoff;
  const [opens = 0, closes = Infinity] = (payoff.window ?? []).map((when) => yearsTo(when, request));
  const [lower, upper] = kind.startsWith("double") ? barrier : kind.startsWith("up") ? [undefined, barrier] : [barrier];
  const [name, tone] = kind.endsWith("out") ? ["Knocked out", "bad"] : [kind.endsWith("in") ? "Knocked in" : "Touched", "good"];
  const drawn = spread(paths).map((path) => {
    const hit = watchedOn(path, dates).find(({ x, y }) => x >= opens && x <= closes && (y <= lower || y >= upper));
    return hit ? [trace(kind.endsWith("in") ? path : until(path, hit), `path ${tone}`), ending(hit, name, tone)] : trace(path);
  });
  const edges = payoff.window && { kind: "dates", xs: [opens, closes].filter((x) => x > 0 && x <= paths[0].at(-1).x), tone: "faint", name: "Window" };
  return [strikeRule(payoff), [lower, upper].map((side) => rule(side, `Barrier ${side}`, "bad")), drawn, edges];
}

function noteMarks(request, paths, dates) {
  const { payoff } = request;
  const onDates = (levels) => dates.slice(0, MOST_OBSERVATIONS)
    .map((x, index) => ({ x, y: Array.isArray(levels) ? levels[index] : levels }))
    .filter(({ x, y }) => x >= 0 && Number.isFinite(y));
  const [calls, coupons, knockIn] = [onDates(payoff.autocall_barrier ?? (payoff.issuer_call ? "none" : 1)), payoff.coupon_barrier, payoff.knock_in_barrier];
  const knockDates = payoff.knock_in_monitoring ? timesOf(payoff.knock_in_monitoring, request) : [paths[0].at(-1).x];
  const rights = (payoff.issuer_call === true ? dates : timesOf(payoff.issuer_call, request)).filter((x) => x > 0 && x < paths[0].at(-1).x - 1e-9);
  // One path for each way of ending: at random, most would be called on the first date.
  const endings = new Map(paths.map((path) => {
    const call = calls.find(({ x, y }) => at(path, x).y >= y);
    const end = call && at(path, call.x);
    if (call) return [call.x, [trace(until(path, end), "path good"), ending(end, "Called", "good")]];
    const knocked = payoff.knocked_in || watchedOn(path, knockDates).some(({ y }) => y <= knockIn);
    const lost = knocked && path.at(-1).y < (payoff.put_strike ?? 1) && !(payoff.protection >= 1);
    return lost ? [-2, [trace(path, "path bad"), ending(path.at(-1), "Loss", "bad")]] : [-1, [trace(path), ending(path.at(-1), "Par", "main")]];
  }));
  const drawn = [...endings].sort(([a], [b]) => a - b).slice(0, DRAWN - 1).map(([, marks]) => marks);
  const stepped = (points, name, tone) => [{ kind: "line", points, tone: `dashed ${tone}` }, { kind: "dots", points, name, tone: `hollow ${tone}`, radius: 2.5 }];
  return [
    calls.length > 0 && stepped(calls, "Autocall", "ink"),
    rights.length > 0 && { kind: "dates", xs: rights.slice(0, MOST_OBSERVATIONS), tone: "dashed good", name: "Issuer may call" },
    Array.isArray(coupons) ? stepped(onDates(coupons), "Coupon", "warm") : coupons > 0 && rule(coupons, "Coupon", "warm"),
    knockIn > 0 && rule(knockIn, "Knock-in", "bad"),
    drawn,
  ];
}

function forwardStartMarks(request, paths, [start]) {
  return spread(paths).map((path) => {
    const y = at(path, start).y * (request.payoff.moneyness ?? 1);
    return [trace(path), { kind: "line", points: [{ x: start, y }, { x: path.at(-1).x, y }], tone: "dashed ink", name: "Each path's strike" }];
  });
}

function cliquetMarks({ payoff, model }, paths, dates) {
  const sums = spread(paths).map((path) => {
    let [sum, start] = [0, payoff.last_reset_price ?? model.s0];
    const add = (gain) => (sum += Math.min(payoff.local_cap ?? Infinity, Math.max(payoff.local_floor ?? -Infinity, gain)));
    payoff.past_returns?.forEach(add);
    return [{ x: 0, y: sum }, ...watchedOn(path, dates.toSorted((a, b) => a - b)).map(({ x, y }) => {
      add(y / start - 1);
      start = y;
      return { x, y: sum };
    })];
  });
  const bounds = [["floor", payoff.global_floor], ["cap", payoff.global_cap]];
  return [sums.map((points) => trace(points)), bounds.map(([name, y]) => Number.isFinite(y) && rule(y, `Global ${name} ${level(y)}`, "ink"))];
}

function varianceMarks(request, paths) {
  const { payoff } = request;
  const years = payoff.past_years ?? (payoff.past_observations / payoff.annualisation || 0);
  const start = yearsTo(payoff.start ?? 0, request);
  const realised = spread(paths).map((whole) => {
    const path = whole.filter(({ x }) => x >= start);
    let sum = (payoff.past_variance ?? 0) * years;
    const running = path.slice(1).map(({ x, y }, index) => {
      sum += Math.log(y / path[index].y) ** 2;
      return { x, y: Math.sqrt(sum / (years + x - path[0].x)) };
    });
    return trace(running.slice(years ? 0 : 5)); // the first few returns say little
  });
  const strike = payoff.measure === "volatility" ? payoff.strike : Math.sqrt(payoff.strike);
  return [realised, rule(strike, `Strike ${(100 * strike).toFixed(1)}% vol`, "ink")];
}

const VIEWS = {
  asian: [asianMarks],
  lookback: [lookbackMarks],
  barrier: [knockMarks],
  touch: [knockMarks],
  forward_start: [forwardStartMarks],
  autocallable: [noteMarks, "Performance", level],
  cliquet: [cliquetMarks, "The sum of clipped returns", level],
  variance: [varianceMarks, "Volatility realised so far", level],
};

// `listed` is the payoff as the server echoed it, with a schedule's true dates.
export function contractView(request, listed) {
  const { payoff, model } = request;
  const maturity = yearsTo(payoff.maturity, request);
  const key = Object.keys(DATED).find((name) => name in payoff);
  const dates = payoff.type === "forward_start" ? [yearsTo(payoff.start, request)] : timesOf((listed ?? payoff)[key], request);
  const ahead = dates.filter((time) => time > 0 && time <= maturity);
  const even = Array.from({ length: STEPS + 1 }, (_, step) => maturity * step / STEPS);
  const times = [...new Set([...even, ...(ahead.length <= STEPS ? ahead : [])])].sort((a, b) => a - b);
  const bases = assetsOf(model).map((asset, i) => (payoff.type === "autocallable" ? [payoff.initial].flat()[i] ?? asset.s0 : 1));
  const paths = samplePaths(request, times, SIMULATED).map((path) => path.map(
    (prices, step) => ({ x: times[step], y: underlyingOf(payoff, prices.map((price, i) => price / bases[i])) }),
  ));
  if (!(maturity > 0 && paths.flat().every(({ y }) => Number.isFinite(y)))) {
    return note("Nothing to draw yet: it needs a whole market, and a maturity after today.");
  }
  const [marksOf = optionMarks, what = "The underlying", format = plain] = VIEWS[payoff.type] ?? [];
  const marks = [
    ahead.length > 0 && { kind: "dates", xs: ahead.filter((_, index) => index % Math.ceil(ahead.length / 400) === 0), tone: "faint", name: payoff.type !== "autocallable" && (DATED[key] ?? "Strike date") },
    marksOf(request, paths, dates),
  ];
  return [
    chart({ label: `${what} on sample paths, against the contract's levels and dates`, marks, height: 185, x: { range: [0, maturity * 1.01], format: (years) => `${plain(years)}y` }, y: { format } }),
    note(`${what} on a few paths, simulated in this page and picked for variety. They illustrate, and are not the paths priced.`, hasExercise(payoff) && " None is ended by choice: only the server knows when that pays."),
  ];
}
