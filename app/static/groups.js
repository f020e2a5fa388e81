// Fields laid out together, read as one object, and marked with the server's errors.
import { isShown, mendFor } from "./advice.js";
import { byId, element } from "./dom.js";
import { capitalised, inLabels } from "./labels.js";
import { input } from "./widgets.js";

// `read()` gives every field, and `read(request)` shows and gives only those that apply to it.
export function group(fields, prefix, given, request) {
  const parts = Object.entries(fields).map(([key, entry]) => {
    const field = typeof entry === "function" ? entry(request) : entry;
    return { key, field, ...(field.make ?? input)(field, prefix + key, given[key] ?? undefined, request) };
  });
  const nodes = (folded) => parts.filter(({ field }) => Boolean(field.folded) === folded).map(({ node }) => node);
  return {
    usual: nodes(false),
    folded: nodes(true),
    inUse: parts.some(({ field, read }) => field.folded && read() !== undefined),
    read(whole) {
      for (const { field, node } of whole ? parts : []) node.hidden = field.when ? !field.when(whole) : false;
      const shown = parts.filter(({ node }) => !whole || !node.hidden);
      return Object.assign({}, ...shown.map(({ key, field, read }) => (field.hasOwnKeys ? read() : { [key]: read() })));
    },
  };
}

// The fold starts open if it holds a value, so that nothing unseen moves the price.
export function laidOut(groups, foldLabel) {
  const grid = (nodes) => element("div", { class: "fields" }, nodes);
  const folded = groups.flatMap((each) => each.folded);
  return [
    grid(groups.map((each) => each.usual)),
    folded.length > 0 && element("details", { open: groups.some((each) => each.inUse) }, element("summary", {}, foldLabel), grid(folded)),
  ];
}

export function clearErrors(form) {
  form.querySelectorAll(".error[id^=error-]").forEach((slot) => slot.replaceChildren());
  form.querySelectorAll("[aria-invalid]").forEach((control) => control.removeAttribute("aria-invalid"));
}

// Puts each error at its field, or at the nearest group. Returns those with no place.
export function showErrors(form, errors, prefix = "") {
  const homeless = errors.filter(({ field, message }) => {
    const [path, rest] = [(prefix + field).split("."), []];
    const slotAt = () => [byId(`error-${path.join(".")}`)].find((slot) => slot && isShown(slot));
    while (path.length && !slotAt()) rest.unshift(path.pop());
    const slot = slotAt();
    if (!slot) return true;
    const controls = [...slot.parentNode.querySelectorAll("input:enabled, textarea, select")].filter(isShown);
    const control = slot.parentNode.matches(".field") ? controls.find((each) => !each.matches("select")) ?? controls[0] : undefined;
    const mend = control && controls.map(mendFor).find(Boolean);
    if (mend && slot.textContent) return false;
    const sentence = mend ?? [...rest.map((part) => (/^\d+$/.test(part) ? `entry ${Number(part) + 1}` : part)), inLabels(message)].join(" ");
    const unit = !mend && control?.hasAttribute("data-percent") && /\d/.test(message) && !/entries|one for each/.test(message)
      ? " (That is in decimals, and this box is in percent: 0.03 is 3.)"
      : "";
    slot.append(`${capitalised(sentence).replace(/[.?]?$/, (end) => end || ".")}${unit} `);
    control?.setAttribute("aria-invalid", "true");
    for (let fold = slot.closest("details"); fold; fold = fold.parentNode.closest("details")) fold.open = true;
    return false;
  });
  form.querySelector(".error[id^=error-]:not(:empty)")?.scrollIntoView({ block: "center" });
  form.querySelector("[aria-invalid]")?.focus();
  return homeless;
}
