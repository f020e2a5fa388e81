// Between what is typed and what a request holds. A codec is {show, parse}.
// What is not plainly a number goes as typed, and the server says what is wrong with it.
import { entriesOf, THOUSANDS } from "./lists.js";

const MONTHS = "january february march april may june july august september october november december".split(" ");
const NUMBER = /^([+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:e([+-]?\d+))?$/i;

// Percentages move the decimal point in the text, because 0.07 * 100 is not 7.
function parseShifted(typed, places) {
  const parts = typed.replace("−", "-").match(NUMBER);
  const value = parts ? Number(`${parts[1]}e${Number(parts[2] ?? 0) - places}`) : NaN;
  return Number.isFinite(value) ? value : typed;
}

function showPercent(value) {
  if (typeof value !== "number" || value === 0) return String(value);
  const [mantissa, exponent] = Math.abs(value).toExponential().split("e");
  const [digits, point] = [mantissa.replace(".", ""), Number(exponent) + 3];
  const text = point > 0
    ? `${digits.padEnd(point, "0").slice(0, point)}.${digits.slice(point)}`
    : `0.${"0".repeat(-point)}${digits}`;
  return (value < 0 ? "-" : "") + text.replace(/\.$/, "");
}

export const text = { show: String, parse: (typed) => typed };

// 4,500 may be 4.5. A second comma, or a point, shows that the commas part thousands.
export const number = {
  show: String,
  parse: (typed) => parseShifted(THOUSANDS.test(typed) && /,.*[,.]/.test(typed) ? typed.replaceAll(",", "") : typed, 0),
};

// A sum of money has no third decimal, so there one comma is enough.
export const amount = { show: String, parse: (typed) => number.parse(THOUSANDS.test(typed) ? typed.replaceAll(",", "") : typed) };

// A date that names its month, as 17-Dec-27 does, becomes 2027-12-17. The server checks that there is such a day.
export const day = {
  show: String,
  parse(typed) {
    const dayFirst = typed.replace(/^([a-z]{3,9}) (\d\d?),? (?=\d{4}$)/i, "$2 $1 ");
    const [, date, name, year] = dayFirst.toLowerCase().match(/^(\d\d?)[-/ ]?([a-z]{3,9})[-/ ]?(\d\d|\d{4})$/) ?? [];
    const month = name ? MONTHS.findIndex((each) => each.startsWith(name)) + 1 : 0;
    return month ? [year.padStart(4, "20"), String(month).padStart(2, "0"), date.padStart(2, "0")].join("-") : typed;
  },
};

export const percentage = { show: showPercent, parse: (typed) => parseShifted(typed.replace(/%$/, "").trimEnd(), 2) };

// In percent, or in basis points if it says so.
export const spread = {
  show: showPercent,
  parse(typed) {
    const [, count] = typed.match(/^(.*?) ?bps?$/i) ?? [];
    const value = count && parseShifted(count, 4);
    return typeof value === "number" ? value : percentage.parse(typed);
  },
};

// As a request's two fields: a figure is in the price's unit, and a percentage or basis points are relative.
export const targetError = {
  show: ({ epsilon, relative_epsilon: relative }) => (relative ? `${showPercent(relative)}%` : String(epsilon ?? "")),
  parse: (typed) => (/(%|bps?)$/i.test(typed) ? { relative_epsilon: spread.parse(typed) } : { epsilon: number.parse(typed) }),
};

// Years, a date, or a tenor in months or years.
export const time = {
  show: String,
  parse(typed) {
    const [, count, unit] = typed.toLowerCase().match(/^(\d+(?:\.\d*)?) ?([my])$/) ?? [];
    return unit ? count / (unit === "m" ? 12 : 1) : number.parse(day.parse(typed));
  },
};

// A list that may be read in two ways goes whole, as one entry, and is refused.
export const listOf = (item) => ({
  isList: true,
  show: (values) => (values.length ? values.map((each) => (each === null ? "-" : item.show(each))).join(", ") : "[]"),
  parse: (typed) => entriesOf(typed)?.map(
    (each) => (/^([-–]|null|none)$/i.test(each) ? null : item.parse(each)),
  ) ?? [typed],
});

// One value, or a list. Brackets mark a list of one.
export const oneOrList = (item) => ({
  isList: true,
  show(value) {
    if (!Array.isArray(value)) return item.show(value);
    return value.length === 1 ? `[${listOf(item).show(value)}]` : listOf(item).show(value);
  },
  parse(typed) {
    const values = listOf(item).parse(typed);
    return values.length === 1 && values[0] !== null && !typed.startsWith("[") ? values[0] : values;
  },
});

// A text that matches `word` goes as it is, and any other to the codec.
export const wordOr = (word, codec) => ({
  ...codec,
  show: (value) => (typeof value === "string" ? value : codec.show(value)),
  parse: (typed) => (word.test(typed) ? typed.toLowerCase() : codec.parse(typed)),
});

// One exchange's code, or those of a joint calendar.
export const calendars = {
  show: (codes) => [codes].flat().join(", "),
  parse(typed) {
    const codes = typed.split(/[\s,;+&]+/).filter(Boolean);
    return codes.length > 1 ? codes : codes[0] ?? typed;
  },
};

// A lone comma between digits may be a decimal comma, unless the line has points or dates.
const cellsOf = (line) => line.split(/\.|\w-\d/.test(line) ? /[\s;,]+/ : /,?[\s;]+|,$/).filter(Boolean);

// A time and a figure on each line, as two columns pasted from a spreadsheet are.
export const rowsOf = (item) => ({
  show: (rows) => rows.map(([when, value]) => `${time.show(when)}  ${item.show(value)}`).join("\n"),
  parse: (typed) => typed.split("\n").map(cellsOf).filter((cells) => cells.length).map(
    ([when, ...rest]) => [time.parse(when), item.parse(rest.join(" "))],
  ),
});
