// Calls to the console's process, and what the page holds of its state.

const SILENCE_SECONDS = 12; // a stalled tunnel neither answers nor closes

// The call may or may not have had its effect.
export class NoAnswer extends Error {}

export async function call(path, body) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const patience = new AbortController();
  let timer, response, text = "";
  // Each piece that arrives earns more time, so a slow link is not taken for a dead one.
  const wait = () => {
    clearTimeout(timer);
    timer = setTimeout(() => patience.abort(), SILENCE_SECONDS * 1000);
  };
  try {
    wait();
    response = await fetch(`api/${path}`, { signal: patience.signal, ...(body && post) });
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    for (let piece; !(piece = await reader.read()).done; wait()) text += piece.value;
  } catch {
    throw new NoAnswer("the console does not answer");
  } finally {
    clearTimeout(timer);
  }
  if (response.ok) return JSON.parse(text);
  throw new (response.status >= 500 ? NoAnswer : Error)(text.startsWith("{") ? JSON.parse(text).error : text.trim());
}

export const server = {
  setup: undefined,
  rsus: new Map(), // by number
  version: "", // of those
  troubles: [],
  heard: undefined, // when it last answered, by its clock
  clockLead: 0, // seconds; the browser's clock may be wrong
  isLost: false,

  get now() {
    return Date.now() / 1000 + this.clockLead;
  },

  // Whether an RSU that was online can be taken to be so still.
  get hearsRsus() {
    return !this.isLost && !this.troubles.some(({ subject }) => ["serve", "contacts"].includes(subject));
  },

  // Returns the counts. One at a time, since each answer builds on the last.
  async refresh() {
    this.setup ??= await call("setup");
    const { now, troubles, changes, ...counts } = await call(`status?since=${this.version}`);
    if (changes.whole) this.rsus.clear();
    for (const number of changes.gone) this.rsus.delete(number);
    for (const row of changes.rows) this.rsus.set(row.number, { ...this.rsus.get(row.number), ...row });
    Object.assign(this, { version: changes.version, troubles, heard: now, clockLead: now - Date.now() / 1000 });
    return counts;
  },
};

export const refreshSoon = () => dispatchEvent(new Event("outdated"));
