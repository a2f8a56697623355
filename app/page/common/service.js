// Calls the service.
import { askForKey, authorization, isKeyNeeded } from "./key.js";

// Each problem in `detail` has the `loc` of a field, and a `msg`.
export class Refused extends Error {
  constructor(status, detail) {
    super(detail.map(({ msg }) => msg).join("\n"));
    Object.assign(this, { status, detail });
  }
}

// Any failure as a list of problems. A missing key has none, since its own field says so.
export function problemsOf(error) {
  if (!(error instanceof Refused)) return [{ loc: [], msg: error.message }];
  return error.status === 401 ? [] : error.detail;
}

function noReply(cause) {
  throw new Error(`No reply from the service: ${cause.message}`);
}

// Relative to the page, so that a proxy may add a prefix.
const address = (route) => new URL(`.${route}`, document.baseURI).href;

export const get = async (route) => (await fetch(address(route))).json();

async function send(route, body, headers, signal) {
  const response = await fetch(address(route), { method: "POST", headers: { ...headers, ...authorization() }, body, signal }).catch(noReply);
  if (response.ok) return response;
  if (response.status === 401) askForKey();
  // A proxy's own refusal is not JSON.
  const { detail } = await response.json().catch(() => ({}));
  throw new Refused(response.status, detail ?? [{ loc: [], msg: `The reply was HTTP ${response.status}.` }]);
}

// `content` is pasted text or a file's bytes. `options` that are empty are left to the service.
export async function readSheet(kind, content, options = {}) {
  const query = new URLSearchParams(Object.entries(options).filter(([, value]) => value));
  return (await send(`/sheets/${kind}?${query}`, content, { "Content-Type": "application/octet-stream" })).json();
}

export async function writeSheets(tables, format) {
  return (await send(`/sheets/write?format=${format}`, JSON.stringify({ tables }), { "Content-Type": "application/json" })).blob();
}

// `request` is an object, or JSON as it was typed.
export async function post(route, request, { signal, onProgress }) {
  const body = typeof request === "string" ? request : JSON.stringify(request);
  const response = await send(route, body, { "Content-Type": "application/json", Accept: "text/event-stream" }, signal);
  for await (const { event, data } of events(response)) {
    if (event === "progress") onProgress(data);
    if (event === "result") return data;
    if (event === "error") throw new Refused(data.status, data.detail);
  }
  noReply({ message: "the stream ended before its result." });
}

async function* events(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  const next = () => reader.read().catch(noReply);
  let pending = "";
  for (let chunk = await next(); !chunk.done; chunk = await next()) {
    const blocks = (pending + chunk.value).split("\n\n");
    pending = blocks.pop();
    for (const block of blocks) {
      const found = /^event: (\w+)\ndata: (.*)$/s.exec(block);
      if (found) yield { event: found[1], data: JSON.parse(found[2]) };
    }
  }
}

export function curl(route, body) {
  const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;
  return [
    `curl ${quoted(address(route))}`,
    "-H 'Content-Type: application/json'",
    ...(isKeyNeeded() ? ['-H "Authorization: Bearer $LEVY_LIBOR_API_KEY"'] : []),
    `--data-raw ${quoted(body)}`,
  ].join(" \\\n  ");
}
