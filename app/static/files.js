// Dropped files: what each is likely to be, and the box that holds one.
import { byId } from "./dom.js";

const MOST_BYTES = 2 ** 24;
const MOST_SHOWN = 2 ** 17; // bytes: a longer text makes its box slow

const decoded = (bytes) => new TextDecoder({ 0xff: "utf-16le", 0xfe: "utf-16be" }[bytes[0]] ?? "utf-8").decode(bytes);
const isWorkbook = (bytes) => bytes[0] === 0x50 && bytes[1] === 0x4b && bytes[2] === 3;

// "market", "book" or "quotes", by its first lines. Undefined if they do not say, as a workbook's cannot.
export async function kindOf(file) {
  const bytes = new Uint8Array(await file.slice(0, 2048).arrayBuffer());
  const top = isWorkbook(bytes) ? "" : decoded(bytes);
  if (/^\s*\{/.test(top)) return "market";
  const [isBook, isQuotes] = [/\b(quantity|qty)\b/i, /(?<![a-z])(bid|ask)/i].map((word) => word.test(top));
  if (isBook === isQuotes) return undefined;
  return isBook ? "book" : "quotes";
}

// A file's own bytes stand until the text in its box is edited.
export function sheetBox(id) {
  let bytes;
  byId(id).addEventListener("input", () => { bytes = undefined; });
  return {
    read: () => bytes ?? byId(id).value,
    write(text) {
      bytes = undefined;
      byId(id).value = text;
    },
    async take(file) {
      if (file.size > MOST_BYTES) throw new Error(`${file.name} is larger than 16 MiB.`);
      bytes = new Uint8Array(await file.arrayBuffer());
      byId(id).value = isWorkbook(bytes) || bytes.length > MOST_SHOWN ? `${file.name} is loaded. Paste here to replace it.` : decoded(bytes);
    },
  };
}
