// Calls the service.

export class Refused extends Error {
  constructor(status, detail) {
    super(`HTTP ${status}`);
    Object.assign(this, { status, detail });
  }
}

// Relative to the page, so that a proxy may add a prefix.
const address = (route) => new URL(`.${route}`, document.baseURI).href;

export const examples = async () => (await fetch(address("/examples"))).json();

async function send(route, body, headers, { key, signal }) {
  if (key) headers.Authorization = `Bearer ${key}`;
  const response = await fetch(address(route), { method: "POST", headers, body, signal });
  if (!response.ok) throw new Refused(response.status, (await response.json()).detail);
  return response;
}

export async function readGrid(text, unit, call) {
  const route = `/sheets/quotes?${new URLSearchParams({ unit })}`;
  return (await send(route, text, { "Content-Type": "text/csv" }, call)).json();
}

export async function post(route, body, { onProgress, ...call }) {
  const response = await send(route, body, { "Content-Type": "application/json", Accept: "text/event-stream" }, call);
  for await (const { event, data } of events(response)) {
    if (event === "progress") onProgress(data);
    if (event === "result") return data;
    if (event === "error") throw new Refused(data.status, data.detail);
  }
  throw new Error("the stream ended before its result");
}

async function* events(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let pending = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const blocks = (pending + chunk.value).split("\n\n");
    pending = blocks.pop();
    for (const block of blocks) {
      const found = /^event: (\w+)\ndata: (.*)$/s.exec(block);
      if (found) yield { event: found[1], data: JSON.parse(found[2]) };
    }
  }
}

export function curl(route, body, needsKey) {
  const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;
  return [
    `curl ${quoted(address(route))}`,
    "-H 'Content-Type: application/json'",
    ...(needsKey ? ['-H "Authorization: Bearer $LEVY_LIBOR_API_KEY"'] : []),
    `--data-raw ${quoted(body)}`,
  ].join(" \\\n  ");
}
