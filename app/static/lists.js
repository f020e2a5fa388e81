// From a typed list to its entries, where a comma or a space may also stand within a number.
export const THOUSANDS = /^[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?$/;
const DECIMAL_COMMA = /^[+-]?([1-9]\d{0,2}(\.\d{3})+|\d+),\d+%?$/;
const SPACED_THOUSANDS = /^[1-9]\d{0,2}( \d{3})+(\.\d+)?$/;
const PLAINLY_CUT = /^([1-9] \d{3}|\d{1,3} 0\d\d)\b/;

// Whole prices in the hundreds, as several assets have, may differ by as much.
function leaps(cut) {
  const [left, right] = cut.split(" ");
  return right > 1.25 * left && (left < 100 || right.includes("."));
}

// 4 500 4 600 and 18 500.5 18 612.5 are likelier two numbers than four.
function cutAtThousands(parts) {
  const pairs = parts.slice(1).map((part, index) => `${parts[index]} ${part}`);
  if (pairs.some((pair) => PLAINLY_CUT.test(pair))) return true;
  const cuts = pairs.filter((_, index) => index % 2 === 0);
  return parts.length > 2 && parts.length % 2 === 0 && cuts.every((cut) => SPACED_THOUSANDS.test(cut)) && cuts.some(leaps);
}

// 4,500.50 4,612.25: a point shows what the commas are, and the sizes that no two were run together.
function withoutThousands(words) {
  const plain = words.map((word) => (THOUSANDS.test(word) ? word.replaceAll(",", "") : word));
  const sizes = plain.map((word) => Math.abs(word));
  const alike = sizes.every((size) => size < 10 * sizes[0] && sizes[0] < 10 * size);
  return words.length > 1 && alike && words.some((word) => word.includes(".")) ? plain : undefined;
}

function atCommas(word) {
  if (!word.includes(",")) return [word];
  const parts = word.split(",").filter(Boolean);
  const mayBeOne = THOUSANDS.test(word) || DECIMAL_COMMA.test(word) || /^[\d,]+$/.test(word);
  return mayBeOne || cutAtThousands(parts) ? undefined : parts;
}

// Undefined if the text can be read in two ways.
export function entriesOf(typed) {
  if (/\d[\u00a0\u2009\u202f]\d{3}\b/.test(typed)) return undefined; // these spaces part thousands
  const text = typed.replace(/^\[|\]$/g, "").replace(/[\t\n]/g, ";").replace(/\s+/g, " ").replaceAll(" %", "%");
  const runs = text.split(/,?;|, |,$/).map((run) => run.trim()).filter(Boolean);
  if (runs.some((run) => cutAtThousands(run.split(" ")) || (runs.length > 1 && SPACED_THOUSANDS.test(run)))) return undefined;
  const words = runs.flatMap((run) => run.split(" "));
  const entries = withoutThousands(words) ?? words.flatMap(atCommas);
  return entries.includes(undefined) ? undefined : entries;
}
