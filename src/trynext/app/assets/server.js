// Talking to the app.

const token = new URLSearchParams(location.search).get("token");
const GONE = "The app does not answer. If it has ended, start it again with trynext app, and open the new address.";

// For links and frames, which cannot send a header.
export const address = (path, query = {}) => `${path}?${new URLSearchParams({ ...query, token })}`;

// The answer, or else `{problem}` with the reason.
export async function call(method, path, content) {
  const isFile = content instanceof Blob;
  const headers = { Authorization: `Bearer ${token}`, ...(isFile ? {} : { "Content-Type": "application/json" }) };
  try {
    const response = await fetch(path, { method, headers, body: isFile ? content : JSON.stringify(content) });
    const answer = await response.json();
    return response.ok ? answer : { problem: answer.detail };
  } catch {
    return { problem: GONE };
  }
}

// One request at a time, and only the newest answer counts. `ask` is called again if that was asked for meanwhile.
export function newest(ask, take = () => {}) {
  let running = null;
  let isWanted = false;
  async function run() {
    let answer;
    while (isWanted) {
      isWanted = false;
      answer = await ask();
    }
    running = null;
    take(answer);
  }
  const refresh = () => {
    isWanted = true;
    return (running ??= run());
  };
  return Object.assign(refresh, { settled: () => running, isBusy: () => running !== null });
}
