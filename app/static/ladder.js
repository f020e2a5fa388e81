// The price against the spot, by one cheap request at a time.
import { post } from "./api.js";
import { chart } from "./chart.js";
import { element, note, table } from "./dom.js";
import { level, plain, rounded, withError } from "./format.js";
import { gridKeyOf, rebased, volatilityOf } from "./grids.js";
import { carryOf, yearsTo } from "./paths.js";
import { assetsOf, epsilonOf, hasExercise, spotsOf } from "./trades.js";

const RUNGS = [-1, 1, -2, 2, -3, 3, -4, 4, -5, 5]; // outwards, so that a ladder cut short is still of use
const SECONDS_A_RUNG = 2;
const SECONDS_WITH_EXERCISE = 5; // each rung fits a policy of its own
const PAUSE = 100; // milliseconds: half of the gateway's default rate
// Terms that default to the spot, and would otherwise move with it.
const HELD = { autocallable: ["initial", "initial price"], cliquet: ["last_reset_price", "last reset price"], lookback: ["past_extreme", "extreme so far"] };

const pause = (milliseconds) => new Promise((resolve) => { setTimeout(resolve, milliseconds); });

// Five rungs span about two standard deviations, and at most 40%.
function rungWidth(request) {
  const volatility = Math.max(...assetsOf(request.model).map(volatilityOf));
  const width = 0.4 * volatility * Math.sqrt(yearsTo(request.payoff.maturity, request));
  return Math.min(8, Math.max(1, Math.round(100 * width))) / 100;
}

// Today's value of the cash dividends to come. The martingale moves only the rest of the price.
function escrowed(asset, request) {
  const last = asset.dividend_model === "escrowed" ? yearsTo(request.payoff.maturity, request) : Infinity;
  return (asset.dividends ?? []).reduce((sum, { time, amount }) => {
    const years = yearsTo(time, request);
    const carry = carryOf(asset, years, request);
    return years > 0 && years <= last ? sum + amount * Math.exp(-carry * years) : sum;
  }, 0);
}

// A grid stays fixed against the price, as it does for delta.
function atSpot(asset, s0, request) {
  const [key, cash] = [gridKeyOf(asset), escrowed(asset, request)];
  return { ...asset, s0, ...(key && { [key]: rebased(asset[key], (s0 - cash) / (asset.s0 - cash)) }) };
}

function moved(request, result, factor) {
  const { model, payoff } = request;
  const [held] = HELD[payoff.type] ?? [];
  const move = (asset) => atSpot(asset, rounded(asset.s0 * factor, 12), request);
  return {
    ...request,
    model: model.assets ? { ...model, assets: model.assets.map(move) } : move(model),
    payoff: held ? { [held]: spotsOf(model), ...payoff } : payoff,
    greeks: undefined,
    seed: result.seed,
    relative_epsilon: undefined,
    epsilon: Math.max(epsilonOf(request), result.rmse, 0.001 * Math.abs(result.price)), // no finer than a chart shows
    time_limit: hasExercise(payoff) ? SECONDS_WITH_EXERCISE : SECONDS_A_RUNG,
  };
}

function view({ model, payoff }, rungs, width) {
  const [spot, format] = model.assets ? [1, level] : [model.s0, plain];
  const points = rungs.toSorted((a, b) => a.factor - b.factor).map(({ factor, price, rmse, converged }) => {
    const text = withError(price, rmse) + (converged ? "" : " (not converged)");
    return { x: factor * spot, y: price, error: rmse, text, tip: `${format(factor * spot)}: ${text}`, converged };
  });
  const rough = points.filter((point) => !point.converged);
  const marks = [
    { kind: "dates", xs: [spot], tone: "faint" },
    { kind: "line", points },
    { kind: "dots", points, radius: 2.5, name: "Price ± error" },
    rough.length > 0 && { kind: "dots", points: rough, tone: "hollow warm", name: "Not converged" },
    { kind: "dots", points: points.filter(({ x }) => x === spot), tone: "ink", radius: 4, name: "Today" },
  ];
  const x = { format, range: [-5.3, 5.3].map((rung) => spot * (1 + rung * width)) };
  const held = HELD[payoff.type] ? `The ${HELD[payoff.type][1]} stays fixed.` : "The contract and the model's parameters stay fixed.";
  return [
    chart({ label: "The price against the spot", marks, x, y: {}, height: 170 }),
    element(
      "details", {}, element("summary", {}, "Figures"), note(model.assets && "All spots move together. ", held, assetsOf(model).some(gridKeyOf) && " A grid stays fixed against the price."),
      table("Price by spot", ["Spot", "Price"], points.map((point) => [format(point.x), point.text])),
    ),
  ];
}

// Calls `show` with the picture so far, after each rung.
export async function climb(request, result, signal, show) {
  // A Greek that fell short says nothing against the price.
  const [width, rungs] = [rungWidth(request), [{ ...result, factor: 1, converged: result.converged || (request.greeks && result.rmse <= epsilonOf(request)) }]];
  show(view(request, rungs, width));
  for (const factor of RUNGS.map((rung) => 1 + rung * width)) {
    const ask = () => post("price", moved(request, result, factor), signal);
    await pause(PAUSE);
    const answer = await ask().catch(async (error) => {
      if (![429, 503].includes(error.status)) throw error;
      await pause(1000); // their Retry-After
      return ask();
    });
    signal.throwIfAborted();
    rungs.push({ ...answer, factor });
    show(view(request, rungs, width));
  }
}
