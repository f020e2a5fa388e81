// A request as a link or as a curl command. Neither ever holds the API key.
import { keyHeader } from "./api.js";

const LONGEST_ARGUMENT = 1e5; // characters: Linux refuses one of 128 KiB

// In the fragment, which browsers do not send. Base 64 survives mail and chat, where braces do not.
export function linkTo(state) {
  const bytes = Array.from(new TextEncoder().encode(JSON.stringify(state)), (byte) => String.fromCharCode(byte));
  const packed = btoa(bytes.join("")).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
  return new URL(`#${packed}`, location.href).href;
}

export function stateOf(fragment) {
  const bytes = Uint8Array.from(atob(fragment.slice(1).replaceAll("-", "+").replaceAll("_", "/")), (each) => each.charCodeAt(0));
  return JSON.parse(new TextDecoder("utf-8", { fatal: true }).decode(bytes));
}

// The paths at which `kept` lacks what `given` has.
export function lostFrom(given, kept, path = []) {
  if (given === null || given === kept) return [];
  if (typeof given !== "object") return [path.join(".")];
  return Object.keys(given).flatMap((key) => lostFrom(given[key], kept?.[key], [...path, key]));
}

export function curlFor(request) {
  const quote = (text) => `'${text.replaceAll("'", "'\\''")}'`;
  const body = JSON.stringify(request, null, 1).replace(/\n */g, " ");
  return [
    `curl ${quote(new URL("price", location.href).href)}`,
    "-H 'Content-Type: application/json'",
    keyHeader && `-H "${keyHeader}: $API_KEY"`,
    body.length < LONGEST_ARGUMENT ? `-d ${quote(body)}` : `--data-binary @- <<'JSON'\n${JSON.stringify(request)}\nJSON`,
  ].filter(Boolean).join(" \\\n  ");
}

export async function copy(text) {
  if (navigator.clipboard) return navigator.clipboard.writeText(text);
  // A page served over plain HTTP has no clipboard object.
  document.addEventListener("copy", (event) => {
    event.clipboardData.setData("text/plain", text);
    event.preventDefault();
  }, { once: true });
  if (!document.execCommand("copy")) throw new Error("The browser refused to copy.");
}
