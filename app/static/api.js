// Calls to the service. URLs are relative, so the page works under any path prefix.
import { byId } from "./dom.js";

const schema = await (await fetch("openapi.json")).json();
const examplesOf = (route) => schema.paths[route].post.requestBody.content["application/json"].examples;

export const examples = examplesOf("/price");
export const sampleSurface = examplesOf("/calibrate")["calibrate-surface"].value;
export const keyHeader = schema.components.securitySchemes?.gateway.name;

export class Refusal extends Error {
  constructor({ detail, errors = [], status, achievable_epsilon: achievable }) {
    super(detail);
    Object.assign(this, { errors, status, achievable });
  }
}

export async function send(route, body, type, signal) {
  const headers = new Headers({ "Content-Type": type, ...(keyHeader && { [keyHeader]: byId("key").value }) });
  const response = await fetch(route, { method: "POST", headers, body, signal }).catch(() => {
    throw new Error("The server did not answer.");
  });
  if (response.ok) return response;
  const { status } = response;
  throw new Refusal(await response.json().catch(() => ({ status, detail: `The server answered ${status}.` })));
}

const sendJson = (route, request, signal) => send(route, JSON.stringify(request), "application/json", signal);

export const post = async (route, request, signal) => (await sendJson(route, request, signal)).json();

export async function streamPrice(request, signal, onProgress) {
  const reader = (await sendJson("price/stream", request, signal)).body.pipeThrough(new TextDecoderStream()).getReader();
  let pending = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const blocks = (pending + chunk.value).split("\n\n");
    pending = blocks.pop();
    for (const block of blocks) {
      const [, name, text] = block.match(/^event: (\w+)\ndata: (.*)$/s);
      const data = JSON.parse(text);
      if (name === "error") throw new Refusal(data);
      if (name === "result") return data;
      onProgress(data);
    }
  }
  throw new Error("The connection closed before the result.");
}
