// Changes to a request that keep it valid: another product, model, barrier or spot.
import { examples } from "./api.js";
import { hasAssets, HESTON, PRODUCTS } from "./fields.js";
import { rounded } from "./format.js";
import { flatGrid, gridKeyOf, volatilityOf } from "./grids.js";

const WORKED = {
  european: "market-european", american: "american-put", asian: "market-asian", digital: "digital", barrier: "barrier", touch: "touch", lookback: "lookback",
  autocallable: "autocallable-greeks", cliquet: "cliquet", forward_start: "forward-start", variance: "variance-swap",
};
const ON_ANY_MODEL = ["european", "asian", "digital"];
const WATCHED = ["barrier", "touch", "lookback"];
const PRICED_LIKE_THE_SPOT = ["european", "american", "asian", "barrier", "lookback", "forward_start"];
const IN_THE_SPOTS_UNIT = ["strike", "barrier", "rebate", "initial", "past_fixings", "past_average", "past_extreme", "last_reset_price"];
const USUAL_MODEL = examples[WORKED.european].value.model;

export const assetsOf = (model) => model.assets ?? [model];

export const hasExercise = (payoff) => payoff.type === "american" || Boolean(payoff.issuer_call);

export const spotsOf = (model) => model.assets?.map((asset) => asset.s0) ?? model.s0;

export const pick = (object, keys) => Object.fromEntries(keys.filter((key) => key in object).map((key) => [key, object[key]]));

export function underlyingOf({ underlying, basket_weights: weights }, values) {
  if (underlying === "basket") return values.reduce((sum, value, i) => sum + value * (weights?.[i] ?? 1 / values.length), 0);
  return underlying === "max" ? Math.max(...values) : Math.min(...values);
}

function spotOf({ model, payoff }) {
  const spot = underlyingOf(payoff, assetsOf(model).map((asset) => asset.s0));
  return spot > 0 && Number.isFinite(spot) ? spot : undefined;
}

// What a relative ε is a fraction of.
export function sizeOf(request) {
  const { fields } = PRODUCTS[request.payoff.type];
  if ("notional" in fields) return request.payoff.notional ?? 100;
  return "cash" in fields ? request.payoff.cash ?? 1 : spotOf(request);
}

export const epsilonOf = (request) => request.epsilon ?? request.relative_epsilon * sizeOf(request);

function suits(product, model) {
  if (hasAssets(model)) return "underlying" in PRODUCTS[product].fields;
  return model !== "clark_cameron" || ON_ANY_MODEL.includes(product);
}

function scaled(request, factor) {
  if (factor === 1 || !Number.isFinite(factor)) return request;
  const times = (value) => (Array.isArray(value) ? value.map(times) : typeof value === "number" ? rounded(value * factor, 7) : value);
  const payoff = { ...request.payoff };
  for (const key of payoff.type === "variance" ? [] : IN_THE_SPOTS_UNIT) payoff[key] = times(payoff[key]);
  const follows = PRICED_LIKE_THE_SPOT.includes(payoff.type) && request.epsilon > 0;
  return { ...request, payoff, epsilon: follows ? rounded(request.epsilon * factor, 1) : request.epsilon };
}

// One asset under another model, at about its own volatility.
function remodelled(asset, type) {
  const stock = { type, ...pick(asset, ["s0", "r", "q", "dividends", "dividend_model", "quanto"]) };
  const volatility = rounded((gridKeyOf(asset) ? volatilityOf(asset) : asset.volatility ?? Math.sqrt(asset.v0)) || 0.2, 4);
  if (type === "black_scholes") return { ...stock, volatility };
  if (type === "local_volatility") return { ...stock, surface: asset.surface ?? flatGrid(volatility) };
  const variance = rounded(volatility ** 2, 6);
  return { ...stock, ...pick({ ...USUAL_MODEL, v0: variance, theta: variance, ...asset }, [...Object.keys(HESTON), "leverage"]) };
}

function converted(given, type) {
  if (type === "clark_cameron") return { type };
  const { r = USUAL_MODEL.r, ...model } = given.type === "clark_cameron" ? USUAL_MODEL : given;
  if (!hasAssets(type)) return { r, ...remodelled(assetsOf(model)[0], type) };
  const assets = (model.assets ?? [model, model]).map((asset) => (
    type === "multi_heston" ? { ...remodelled(asset, "heston"), type: undefined, r: undefined } : { type: "heston", ...asset }
  ));
  return { type, r, assets, correlation: model.correlation ?? [[1, 0.5], [0.5, 1]] };
}

// Several assets, or a grid, converge more slowly, so the examples' targets would be out of reach.
// So does a barrier where the variance is often near zero, as it is in most fits of Heston's model.
function isSlow(model, product) {
  const fellerRatio = 2 * model.kappa * model.theta / model.sigma ** 2;
  return Boolean(model.assets || gridKeyOf(model)) || (WATCHED.includes(product) && fellerRatio < 1 / 3);
}

function withinReach(request) {
  if (!isSlow(request.model, request.payoff.type) || request.relative_epsilon) return request;
  return { ...request, epsilon: Math.max(request.epsilon, withProduct(request, request.payoff.type).epsilon) || request.epsilon };
}

export function withProduct(request, type) {
  const model = suits(type, request.model.type) ? request.model : converted(request.model, request.model.assets?.[0].type ?? "heston");
  const worked = examples[WORKED[type]].value;
  const payoff = { ...worked.payoff, ...(model.assets && { underlying: request.payoff.underlying ?? "min" }) };
  const epsilon = isSlow(model, type) ? Math.max(rounded(worked.epsilon * 3, 1), PRICED_LIKE_THE_SPOT.includes(type) ? 0.02 : 0.002) : worked.epsilon;
  const next = { ...request, model, payoff, epsilon, relative_epsilon: undefined, greek_tolerance: worked.greek_tolerance ?? request.greek_tolerance };
  if (model.type === "clark_cameron") return { ...next, payoff: { ...payoff, strike: model.x2_0 ?? 0 }, epsilon: 0.002 };
  const moved = scaled(next, spotOf(next) / worked.model.s0);
  return type === "autocallable" ? { ...moved, payoff: { ...moved.payoff, initial: spotsOf(model) } } : moved;
}

export function withModel(request, type) {
  const next = { ...request, model: converted(request.model, type) };
  if (!suits(request.payoff.type, type)) return withProduct(next, "european");
  if ([type, request.model.type].includes("clark_cameron")) return withProduct(next, request.payoff.type);
  return fitToAssets(withinReach(next));
}

export function withAssetModel(request, index, type) {
  const { assets } = request.model;
  return { ...request, model: { ...request.model, assets: assets.with(index, remodelled(assets[index], type)) } };
}

// A note has an initial price for each asset, and a basket a weight.
function fitToAssets(request) {
  const { initial } = request.payoff;
  const each = assetsOf(request.model).map((asset, index) => [initial].flat()[index] ?? asset.s0);
  const payoff = { ...request.payoff, basket_weights: undefined, initial: initial && (each.length > 1 ? each : each[0]) };
  return { ...request, payoff };
}

export function withAssetCount(request, count) {
  const { assets, correlation } = request.model;
  const order = Array.from({ length: count }, (_, index) => index);
  const model = {
    ...request.model,
    assets: order.map((index) => assets[index] ?? assets.at(-1)),
    correlation: order.map((i) => order.map((j) => correlation[i]?.[j] ?? (i === j ? 1 : Math.max(0, correlation[0][1]) || 0))),
  };
  return fitToAssets({ ...request, model });
}

// A barrier keeps its level while it stays on the same side of the spot.
export function withKind(request, kind) {
  const { kind: old, barrier } = request.payoff;
  const spot = spotOf(request) ?? 100;
  const [lower, upper] = old.startsWith("double") ? barrier : old.startsWith("up") ? [undefined, barrier] : [barrier];
  const sides = [lower ?? rounded(0.85 * spot, 7), upper ?? rounded(1.2 * spot, 7)];
  const moved = kind.startsWith("double") ? sides : sides[kind.startsWith("up") ? 1 : 0];
  return { ...request, payoff: { ...request.payoff, kind, barrier: moved } };
}

export function withMeasure(request, measure) {
  const { strike, cap } = request.payoff;
  const same = (value) => (value >= 0 ? rounded(value ** (measure === "volatility" ? 0.5 : 2), 6) : value);
  return { ...request, payoff: { ...request.payoff, measure, strike: same(strike), cap: same(cap) } };
}

// A quanto asset's quotes are in its own currency, so their rate must not discount the trade.
function keepingQuanto(fit, model, index) {
  const { quanto } = assetsOf(model)[index] ?? {};
  return quanto && !fit.quanto ? { ...fit, r: model.r, quanto: { ...quanto, r: fit.r, volatility: undefined } } : fit;
}

// The trade follows the spot, so that it keeps its moneyness in the new market.
export function withFit(request, { valuation_date, day_count, ...fit }, index) {
  const { model, payoff } = request;
  const asset = keepingQuanto(fit, model, model.assets ? index : 0);
  const dated = { ...request, valuation_date, day_count };
  if (!model.assets) {
    const next = { ...dated, model: asset };
    return model.type === "clark_cameron" ? withProduct(next, payoff.type) : withinReach(scaled(next, asset.s0 / model.s0));
  }
  // The asset keeps its own rate, so that a later fit of another does not move its forward.
  const several = converted(model, "multi_asset");
  const next = { ...dated, model: { ...several, r: asset.r, assets: several.assets.with(index, asset) } };
  if (payoff.type !== "autocallable") return scaled(next, spotOf(next) / spotOf(request));
  const moved = (price, i) => (i === index ? rounded(price * asset.s0 / model.assets[i].s0, 7) : price);
  return { ...next, payoff: { ...payoff, initial: payoff.initial && [payoff.initial].flat().map(moved) } };
}

// Each asset's market, in the form that a fit has.
export const marketsOf = (request) => assetsOf(request.model).map(
  (asset) => ({ ...pick(request, ["valuation_date", "day_count"]), type: "heston", r: request.model.r, ...asset }),
);

// An example's trade in fitted markets, which are by asset and may have gaps. A dated trade keeps its day.
export function withFits(example, fits) {
  const { assets } = example.model;
  const wide = assets && fits.length > assets.length ? withAssetCount(example, fits.length) : example;
  const moved = (assets ? fits : [fits.find(Boolean)]).reduce((request, fit, index) => withFit(request, fit, index), wide);
  return { ...moved, ...pick(example, ["valuation_date"]) };
}
