// The Trade, Market and Accuracy sections: a request in, and the request as edited out.
import { button, byId, element, fill } from "./dom.js";
import { ACCURACY, BOOKING, CLOCK, EPSILON, hasAssets, HESTON_ASSET, MODELS, ONE_ASSET, OWN_RATE, PRODUCTS } from "./fields.js";
import { rounded } from "./format.js";
import { group, laidOut } from "./groups.js";
import { sizeOf, spotsOf, withAssetCount, withAssetModel, withKind, withMeasure, withModel, withProduct } from "./trades.js";
import { targetError } from "./values.js";
import { errorSlot, select } from "./widgets.js";

const MAX_ASSETS = 10;
// These choices change other fields too, so the form is built again.
const RESHAPING = { "payoff.type": withProduct, "model.type": withModel, "payoff.kind": withKind, "payoff.measure": withMeasure };

let read;
let loaded;
let typedEpsilon; // as last typed. Any other is the page's own, and the page may change it
let initialTyped; // an initial price that was emptied by hand is meant to follow the spot

function typeField(label, kinds) {
  const choices = Object.fromEntries(Object.entries(kinds).map(([type, { name }]) => [type, name]));
  return { label, make: select, choices, required: true, span: 2 };
}

function assetFields(model, { type }) {
  if (model.type === "multi_heston") return HESTON_ASSET;
  if (!Object.hasOwn(ONE_ASSET, type)) throw new RangeError("The form has no place for this asset.");
  return { type: { ...typeField("Model", ONE_ASSET), span: 3 }, ...ONE_ASSET[type].fields, ...OWN_RATE };
}

function assetsView(assets) {
  const resize = (label, id, count) => button(label, () => reshape(withAssetCount(readForm(), count), id), {
    id, disabled: count < 2 || count > MAX_ASSETS,
  });
  return [
    assets.map((asset, index) => element(
      "fieldset", { class: "asset" }, element("legend", {}, `Asset ${index + 1}`), laidOut([asset], "Cash dividends, quanto"), errorSlot(`model.assets.${index}`),
    )),
    element("p", { class: "row" }, resize("Add an asset", "add-asset", assets.length + 1), resize("Remove the last", "remove-asset", assets.length - 1)),
  ];
}

// Throws, and leaves the form as it was, if the request has no shape that it can show.
export function loadForm(request) {
  const { model, payoff } = request;
  const part = (fields, prefix, given) => group(fields, prefix, given, request);
  const known = Object.hasOwn(PRODUCTS, payoff.type) && Object.hasOwn(MODELS, model.type);
  if (!known || model.assets?.length > MAX_ASSETS) throw new RangeError("The form has no place for this request.");
  const trade = part({ type: typeField("Product", PRODUCTS), ...PRODUCTS[payoff.type].fields, ...BOOKING }, "payoff.", payoff);
  const kind = part({ type: typeField("Model", MODELS) }, "model.", model);
  const market = part(MODELS[model.type].fields, "model.", model);
  const assets = hasAssets(model.type) ? model.assets.map((asset, i) => part(assetFields(model, asset), `model.assets.${i}.`, asset)) : undefined;
  const [clock, accuracy, target] = [CLOCK, ACCURACY, { epsilon: EPSILON }].map((fields) => part(fields, "", request));

  fill("trade", laidOut([trade], PRODUCTS[payoff.type].fold ?? "Trade under way, funding, payment, id"), errorSlot("payoff"));
  const rest = assets || model.type === "clark_cameron" ? "Day count" : "Cash dividends, quanto, day count";
  fill("market", laidOut([kind, clock, market], rest), assets && assetsView(assets), errorSlot("model"));
  fill("accuracy", laidOut([accuracy], "Method"));
  fill("tolerance", target.usual);
  read = (whole) => ({
    ...clock.read(whole),
    model: { ...kind.read(whole), ...market.read(whole), assets: assets?.map((asset) => asset.read(whole)) },
    payoff: trade.read(whole),
    ...target.read(whole),
    ...accuracy.read(whole),
  });
  loaded = readForm();
  initialTyped = false;
}

// Also hides the fields that do not apply. Through JSON, so that absent ones have no key.
export const readForm = () => JSON.parse(JSON.stringify(read(read())));

export const isEpsilonTyped = () => byId("epsilon").value === typedEpsilon;

export function setEpsilon(target) {
  byId("epsilon").value = targetError.show(target);
}

// An ε that suits a notional of 100 is out of reach for a million, so it becomes a percentage.
byId("form").addEventListener("input", ({ target }) => {
  if (target.id === "epsilon") typedEpsilon = target.value;
  if (!/^payoff\.(notional|cash)$|\.s0$/.test(target.id) || isEpsilonTyped()) return;
  const request = readForm();
  const relative = request.epsilon / sizeOf(loaded);
  if (sizeOf(request) > 2 * sizeOf(loaded) && relative > 0) setEpsilon({ relative_epsilon: rounded(relative, 2) });
});

function reshape(request, focus) {
  loadForm(request);
  (byId(focus).disabled ? byId("model.type") : byId(focus)).focus();
  byId("form").dispatchEvent(new Event("change"));
}

// A note with no initial price would be struck anew at each spot that is typed.
byId("form").addEventListener("input", ({ target }) => {
  const initial = byId("payoff.initial");
  initialTyped ||= target === initial;
  if (!initial || initial.value || initialTyped || !target.id.endsWith(".s0")) return;
  initial.value = [spotsOf(loaded.model)].flat().join(", ");
});

byId("form").addEventListener("change", ({ target }) => {
  const [, index] = target.id.match(/^model\.assets\.(\d+)\.type$/) ?? [];
  if (index) reshape(withAssetModel(readForm(), Number(index), target.value), target.id);
  if (target.id === "payoff.issuer_call-form") reshape(readForm(), target.id); // an empty autocall level changes its meaning
  if (!Object.hasOwn(RESHAPING, target.id)) return;
  // The other fields still belong to the old choice.
  const [request, [section, key]] = [readForm(), target.id.split(".")];
  request[section][key] = loaded[section][key];
  reshape(RESHAPING[target.id](request, target.value), target.id);
});
