// Figures as people read them.
const typeset = (text) => text.replace(/^-(?=[0.]*$)/, "").replace(/^-/, "−");

// To the error's second digit. A value that is exact but for rounding gets ten digits at most.
export function toError(value, error) {
  if (!(error > 1e-10 * Math.max(Math.abs(value), 0.01))) return typeset(String(rounded(value, 10)));
  return typeset(value.toFixed(Math.max(0, 1 - Math.floor(Math.log10(error)))));
}

export function withError(value, error) {
  const shown = error === 0 ? "0" : error < 1e-8 ? error.toExponential(1) : toError(error, error);
  return `${toError(value, error)} ± ${shown}`;
}

// As `withError`, with its thousands parted.
export const inMoney = (value, error) => withError(value, error).replace(/(?<![.\d])\d{4,}/g, (digits) => Number(digits).toLocaleString("en"));

export function figure(value, digits = 4) {
  if (value === null || value === undefined) return "–";
  if (Number.isInteger(value) && Math.abs(value) < 1e15) return typeset(value.toLocaleString("en"));
  const size = Math.abs(value);
  if (size < 1e-4 || size >= 1e9) return typeset(value.toExponential(Math.min(2, digits - 1)));
  return size >= 10 ** digits ? figure(Math.round(value)) : typeset(value.toPrecision(digits));
}

export const rounded = (value, digits) => Number(value.toPrecision(digits));

export const plain = (value) => typeset(String(rounded(value, 6)));

export const percent = (value, places = 1) => `${typeset((100 * value).toFixed(places))}%`;

export const level = (value) => `${plain(100 * value)}%`;

export function tenor(years) {
  const months = rounded(12 * years, 9);
  if (!Number.isInteger(months)) return `${rounded(years, 3)}y`;
  return months % 12 ? `${months}m` : `${months / 12}y`;
}

const RATES = { alpha: ["α", "mean"], beta: ["β", "variance"], gamma: ["γ", "cost"] };

export const fittedRates = (rates) => Object.entries(RATES)
  .filter(([name]) => rates[name] !== null)
  .map(([name, [letter, of]]) => `${letter} = ${typeset(rates[name].toFixed(2))} (${of})`)
  .join(", ");
