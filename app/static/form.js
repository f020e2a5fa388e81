// A form built from the OpenAPI schema. Each widget is {node, read}; read() gives its JSON value.
import { element } from "./dom.js";

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

export function buildForm(schemas, name, value) {
  const resolve = (schema) => (schema.$ref ? schemas[schema.$ref.split("/").pop()] : schema);
  const forms = (schema) => (schema.anyOf ?? schema.oneOf ?? [schema]).flatMap(
    (each) => (each === schema ? [resolve(each)] : forms(each)),
  ).filter((each) => each.type !== "null");

  function widget(schema, path, given) {
    if (schema.discriminator) return union(schema, path, given);
    const [first] = forms(schema);
    const items = first.items && resolve(first.items);
    if (items?.properties) return objectList(first, items, path, given);
    if (items?.enum) return checkboxes(schema, items.enum, path, given);
    if (first.enum) return select(schema, first.enum, path, given);
    if (first.type === "boolean") return select(schema, [true, false], path, given);
    return text(schema, forms(schema), path, given);
  }

  function object(schema, path, given = {}, lead = []) {
    const parts = Object.entries(schema.properties)
      .filter(([, each]) => !("const" in each))
      .map(([key, each]) => [key, widget(each, [...path, key], given[key])]);
    const nodes = parts.map(([, part]) => part.node);
    return {
      node: element("div", { class: "fields" }, ...lead, ...nodes),
      read: () => Object.fromEntries(parts.map(([key, part]) => [key, part.read()])),
    };
  }

  function union(schema, path, given) {
    const { propertyName: tag, mapping } = schema.discriminator;
    const chooser = select({ ...schema, "x-default": Object.keys(mapping)[0] }, Object.keys(mapping), [...path, tag], given?.[tag]);
    const member = (kept) => object(resolve({ $ref: mapping[chooser.read()] }), path, kept, [chooser.node]);
    let body = member(given);
    const node = group(path, body.node);
    chooser.node.addEventListener("change", (event) => {
      const old = body;
      body = member(old.read());
      old.node.replaceWith(body.node);
      event.target.focus();
    });
    return { node, read: () => ({ [tag]: chooser.read(), ...body.read() }) };
  }

  function objectList(schema, item, path, given) {
    const list = element("div");
    const [add, remove] = ["Add one", "Remove the last"].map((label) => element("button", { type: "button" }, label));
    const rows = [];
    const append = (values) => {
      const row = object(item, [...path, rows.length], values);
      list.append(group([...path, rows.length], row.node));
      rows.push(row);
    };
    (given ?? Array(schema.minItems).fill({})).forEach(append);
    add.addEventListener("click", () => rows.length < schema.maxItems && append(rows.at(-1).read()));
    remove.addEventListener("click", () => rows.length > schema.minItems && rows.pop() && list.lastChild.remove());
    return { node: group(path, list, add, remove), read: () => rows.map((row) => row.read()) };
  }

  // Groups such as the model come first, and the plain fields after them.
  const form = object(schemas[name], [], value);
  const plain = element("div", { class: "fields" }, ...form.node.querySelectorAll(":scope > .field"));
  form.node.append(element("fieldset", {}, element("legend", {}, "method"), plain));
  return form;
}

const errorSlot = (path) => element("p", { class: "error", id: `error-${path.join(".")}` });

function group(path, ...children) {
  const title = typeof path.at(-1) === "number" ? path.slice(-2).join(".") : path.at(-1);
  return element("fieldset", {}, element("legend", {}, title), ...children, errorSlot(path));
}

function field(schema, path, control, wide = false) {
  const id = path.join(".");
  Object.assign(control, { id, title: schema.description ?? "" });
  control.setAttribute("aria-describedby", `error-${id}`);
  const label = element("label", { for: id }, path.at(-1));
  return element("div", { class: wide ? "field wide" : "field" }, label, control, errorSlot(path));
}

function select(schema, choices, path, given) {
  const all = schema.anyOf ? [undefined, ...choices] : choices;
  const control = element("select", {}, ...all.map((choice) => element("option", {}, String(choice ?? ""))));
  control.selectedIndex = Math.max(0, all.indexOf(given ?? schema["x-default"]));
  return { node: field(schema, path, control), read: () => all[control.selectedIndex] };
}

function checkboxes(schema, choices, path, given = []) {
  const boxes = choices.map((choice) => Object.assign(element("input", { type: "checkbox" }), {
    checked: given.includes(choice), title: schema.description,
  }));
  const labels = boxes.map((box, index) => element("label", {}, box, choices[index]));
  const control = element("div", { class: "choices", role: "group", "aria-label": path.at(-1) }, ...labels);
  const read = () => choices.filter((_, index) => boxes[index].checked);
  return { node: field(schema, path, control, true), read: () => (read().length ? read() : undefined) };
}

function text(schema, forms, path, given) {
  const list = forms.some((form) => form.type === "array");
  const control = element("input", { autocomplete: "off", spellcheck: "false" });
  control.value = Array.isArray(given) ? JSON.stringify(given).replaceAll(",", ", ") : given ?? "";
  control.placeholder = schema["x-default"] ?? "";
  const read = () => {
    const typed = control.value.trim();
    if (!typed) return undefined;
    const count = forms.some((form) => form.type === "integer") && /^\d+$/.test(typed);
    return list && !count ? parseList(typed) : parseNumber(typed);
  };
  return { node: field(schema, path, control, Boolean(forms[0].items?.items)), read };
}

// What is not plainly a number goes as typed, and the server says what is wrong with it.
const parseNumber = (typed) => (NUMBER.test(typed) && Number.isFinite(+typed) ? +typed : typed);

function parseList(typed) {
  try {
    if (typed.startsWith("[")) return JSON.parse(typed);
  } catch {
    return typed;
  }
  // A bare comma between digits may be a decimal comma, unless the text has decimal points.
  return typed.split(typed.includes(".") ? /[\s;,]+/ : /,?[\s;]+/).filter(Boolean).map(parseNumber);
}

// Puts each error beside its field, or the nearest group. Returns those with no place.
export function showErrors(form, errors) {
  form.querySelectorAll(".error").forEach((slot) => slot.replaceChildren());
  form.querySelectorAll("[aria-invalid]").forEach((control) => control.removeAttribute("aria-invalid"));
  const homeless = errors.filter(({ field: name, message }) => {
    const path = name.split(".");
    while (path.length && !document.getElementById(`error-${path.join(".")}`)) path.pop();
    if (!path.length) return true;
    document.getElementById(`error-${path.join(".")}`).append(`${name.split(".").slice(path.length - 1).join(".")} ${message}. `);
    document.getElementById(path.join("."))?.setAttribute("aria-invalid", "true");
    return false;
  });
  form.querySelector("[aria-invalid]")?.focus();
  return homeless;
}
