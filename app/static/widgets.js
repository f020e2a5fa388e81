// The form's controls. Each maker takes (field, id, given, request) and returns {node, read}.
// read() gives the JSON value, or undefined to leave the field out.
import { element } from "./dom.js";
import { calendars, day, listOf, number, percentage, rowsOf, targetError, text, time } from "./values.js";

const LEAST_PERCENT = 0.1; // a figure below a box's `least` is likelier a decimal

export const errorSlot = (id) => element("p", { class: "error", id: `error-${id}` });

export function framed(field, id, body, aside) {
  const label = element("div", { class: "label" }, element("label", { for: id }, field.label), aside);
  return element("div", { class: `field span-${field.span ?? 1}`, title: field.hint }, label, body, errorSlot(id));
}

function box(field, id, given, tag = "input") {
  const { codec = number, unit, placeholder } = field;
  const control = element(tag, {
    id, placeholder, autocomplete: "off", autocapitalize: "off", spellcheck: "false", "aria-label": field.name,
    "aria-describedby": `unit-${id} error-${id}`, "aria-description": field.hint,
    "data-percent": unit === "%" && (field.least ?? LEAST_PERCENT), "data-list": codec.isList, "data-variance": field.isVariance,
  });
  control.value = given === undefined || given === null ? "" : codec.show(given);
  if (tag === "textarea") control.rows = Math.min(6, Math.max(2, control.value.split("\n").length));
  const read = () => (control.value.trim() ? codec.parse(control.value.trim()) : undefined);
  const suffix = element("span", { class: "unit", id: `unit-${id}` });
  const showUnit = () => suffix.replaceChildren((typeof unit === "function" ? unit(read()) : unit) ?? "");
  // A list of levels needs more room than one level.
  const widen = () => control.classList.toggle("long", Array.isArray(read()) && control.value.length > 10);
  control.addEventListener("input", showUnit);
  control.addEventListener("input", widen);
  widen();
  showUnit();
  return { node: element("div", { class: "box" }, control, suffix), read };
}

function dropdown(attributes, choices, chosen) {
  const options = Object.entries(choices).map(([value, label]) => element("option", { value, selected: value === chosen }, label));
  return element("select", attributes, options);
}

export function input(field, id, given) {
  const { node, read } = box(field, id, given);
  return { node: framed(field, id, node), read };
}

// One box for `epsilon` and `relative_epsilon`. It reads as an object with one of them.
export function tolerance(field, id, _, request) {
  const { node, read } = input({ ...field, codec: targetError }, id, request);
  node.append(errorSlot(id.replace("epsilon", "relative_epsilon")));
  return { node, read };
}

// The first choice is the default, and is left out unless it is required or was given.
export function select(field, id, given, request) {
  const choices = typeof field.choices === "function" ? field.choices(request) : field.choices;
  const control = dropdown({ id, "aria-describedby": `error-${id}` }, choices, given);
  const read = () => (control.selectedIndex || field.required || given ? control.value || undefined : undefined);
  return { node: framed(field, id, control), read };
}

export function flag(field, id, given) {
  const usual = field.usual ?? false;
  const control = element("input", { id, type: "checkbox", checked: Boolean(given ?? usual), "aria-describedby": `error-${id}` });
  const node = element(
    "div", { class: `field flag span-${field.span ?? 1}`, title: field.hint }, element("label", {}, control, field.label), errorSlot(id),
  );
  return { node, read: () => (control.checked !== usual || given === usual ? control.checked : undefined) };
}

// Shows the one of `parts` that the dropdown names.
function switched(chooser, parts) {
  const show = () => Object.entries(parts).forEach(([name, { node }]) => node?.toggleAttribute("hidden", name !== chooser.value));
  chooser.addEventListener("input", show);
  show();
  return () => parts[chooser.value].read();
}

const SCHEDULE = {
  first: { label: "First date", codec: day, placeholder: "YYYY-MM-DD" },
  every: { label: "Every", placeholder: "1d, 2w, 3m, 1y", hint: "d counts business days." },
  last: { label: "Last date", codec: day, placeholder: "maturity" },
  calendar: {
    label: "Holidays", codec: calendars, placeholder: "none, or XNYS…",
    hint: "An exchange's code, such as XNYS, XLON or XECB. With several, a day is open only if it is open in all.",
  },
  day: { label: "Day of the month", make: select, choices: { "": "As the first date", month_end: "Month end", third_friday: "Third Friday" } },
  roll: {
    label: "If closed", make: select,
    choices: { "": "Default", following: "Following", modified_following: "Modified following", preceding: "Preceding" },
    hint: "By default the following business day, or the preceding one for a month end or a third Friday.",
  },
};

function schedule(id, given = { every: "3m" }) {
  const parts = Object.entries(SCHEDULE).map(([key, field]) => [key, (field.make ?? input)({ codec: text, ...field }, `${id}.${key}`, given[key])]);
  return {
    node: element("div", { class: "schedule" }, parts.map(([, part]) => part.node)),
    read: () => Object.fromEntries(parts.map(([key, part]) => [key, part.read()])),
  };
}

function formOfDates(given) {
  if (given === true) return "every";
  if (typeof given === "number") return "count";
  if (Array.isArray(given)) return "list";
  return given === "continuous" ? given : given ? "schedule" : "absent";
}

// `field.absent` says what leaving it out means, where it may be left out. `field.every` names true, which then stands in for a count.
export function dates(field, id, given) {
  const form = formOfDates(given);
  const only = (name) => (form === name ? given : undefined);
  const isDefault = given === false || (field.isContinuous && given === "continuous");
  const chooser = dropdown({ id: `${id}-form`, "aria-label": `${field.label}, given as` }, {
    ...(field.absent && { absent: field.absent }), ...(field.absent && !field.isContinuous && !field.every && { continuous: "Continuous" }),
    ...(field.every ? { every: field.every } : { count: "Evenly spaced" }), list: "Listed", schedule: "Schedule",
  }, form);
  const list = box({ codec: listOf(time), name: `${field.label}, listed`, placeholder: "years or dates" }, `${id}-list`, only("list"));
  const count = box({ unit: "dates", hint: "Evenly spaced, up to the maturity." }, id, only("count") ?? 12);
  // An empty box is an error for the server to name, and must not pass for the default.
  const parts = {
    absent: { read: () => (isDefault ? given : undefined) },
    every: { read: () => true },
    continuous: { read: () => "continuous" },
    count: { node: count.node, read: () => count.read() ?? 0 },
    list: { node: list.node, read: () => list.read() ?? [] },
    schedule: schedule(id, only("schedule")),
  };
  const body = element("div", { class: "dates" }, chooser, Object.values(parts).map((part) => part.node));
  return { node: framed({ span: 2, ...field }, id, body), read: switched(chooser, parts) };
}

export function curve(field, id, given) {
  const form = given?.times ? (given.discounts ? "discounts" : "rates") : "flat";
  const points = (key, codec, unit, placeholder) => {
    const rows = form === key ? given.times.map((when, index) => [when, given[key][index]]) : undefined;
    const part = box({ codec: rowsOf(codec), unit, placeholder, name: `${field.label}: a time and its figure on each line` }, `${id}-${key}`, rows, "textarea");
    const column = (index) => (part.read() ?? []).map((row) => row[index]);
    return { node: part.node, read: () => ({ times: column(0), [key]: column(1) }) };
  };
  const parts = {
    flat: box({ ...field, codec: percentage, unit: "%" }, id, form === "flat" ? given : undefined),
    rates: points("rates", percentage, "%", "6m  2.8\n2y  3.1"),
    discounts: points("discounts", number, "", "6m  0.986\n2y  0.94"),
  };
  const forms = { flat: "flat", rates: "zero curve", discounts: "discounts" };
  const chooser = dropdown({ id: `${id}-form`, class: "quiet", "aria-label": `${field.label}, given as` }, forms, form);
  return { node: framed(field, id, Object.values(parts).map((part) => part.node), chooser), read: switched(chooser, parts) };
}

export function dividends(field, id, given) {
  const rows = given?.map((each) => [each.time, each.amount]);
  const { node, read } = box({ ...field, codec: rowsOf(number) }, id, rows, "textarea");
  return { node: framed(field, id, node), read: () => read()?.map(([when, amount]) => ({ time: when, amount })) };
}

// An object of `field.parts`, which is left out while they are all empty.
export function nested(field, id, given, request) {
  const parts = Object.entries(field.parts).map(([key, part]) => [key, (part.make ?? input)(part, `${id}.${key}`, given?.[key] ?? undefined, request)]);
  const node = element(
    "fieldset", { class: "field span-3 nested", title: field.hint },
    element("legend", {}, field.label), element("div", { class: "fields" }, parts.map(([, part]) => part.node)), errorSlot(id),
  );
  function read() {
    const filled = parts.map(([key, part]) => [key, part.read()]).filter(([, value]) => value !== undefined);
    return filled.length ? Object.fromEntries(filled) : undefined;
  }
  return { node, read };
}

export function barrier(field, id, given, request) {
  if (!request.payoff.kind?.startsWith("double")) return input(field, id, given);
  const sides = [box({ name: "Lower barrier" }, id, given?.[0]), box({ name: "Upper barrier" }, `${id}-upper`, given?.[1])];
  const body = element("div", { class: "dates" }, sides.map((side) => side.node));
  return { node: framed({ label: "Lower and upper barriers", span: 2 }, id, body), read: () => sides.map((side) => side.read() ?? null) };
}

export function matrix(field, id, given, request) {
  const order = request.model.assets.map((_, index) => index);
  const cells = order.map((i) => order.map((j) => element("input", {
    id: i === 0 && j === 1 ? id : undefined, value: given?.[i]?.[j], disabled: i >= j, "aria-label": `Correlation of assets ${i + 1} and ${j + 1}`,
  })));
  cells.forEach((row, i) => row.forEach((cell, j) => cell.addEventListener("input", () => { cells[j][i].value = cell.value; })));
  const rows = cells.map((row) => element("div", { class: "matrix" }, row));
  const read = () => cells.map((row) => row.map((cell) => number.parse(cell.value.trim())));
  return { node: framed(field, id, element("div", { class: "scroll" }, rows)), read };
}

// Ticks that keep the order in which they were given. `field.rare` ones are folded away.
export function ticks(field, id, given, request) {
  const choices = field.choices(request);
  const boxes = new Map(Object.keys(choices).map((name) => (
    [name, element("input", { type: "checkbox", id: `${id}-${name}`, checked: Boolean(given?.includes(name)) })]
  )));
  const chips = (names) => element("div", { class: "chips" }, names.map((name) => element("label", {}, boxes.get(name), choices[name])));
  const [rare, usual] = [true, false].map((wanted) => [...boxes.keys()].filter((name) => field.rare(name) === wanted));
  const fold = element("details", { open: rare.some((name) => boxes.get(name).checked) }, element("summary", {}, field.fold), chips(rare));
  const node = element("div", { class: "field span-3 ticks", role: "group", "aria-label": field.label }, chips(usual), fold, errorSlot(id));
  function read() {
    const chosen = [...new Set([...given ?? [], ...boxes.keys()])].filter((name) => boxes.get(name)?.checked);
    return chosen.length ? chosen : undefined;
  }
  return { node, read };
}
