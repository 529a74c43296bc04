// Requests to the server that `mptp edit` runs.

/** The name under which the server keeps this tab's plan, and the browser its unsaved changes. */
export const TAB = crypto.randomUUID();

export const ofThisTab = (name) => `${name}?tab=${TAB}`;

export async function request(name, body) {
  const options = body && { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(name, options).catch(() => {
    throw new Error("The server does not answer. Is mptp edit still running?");
  });
  const kind = response.headers.get("Content-Type") ?? "";
  if (!response.ok) {
    const message = kind.includes("json") ? (await response.json()).error : await response.text();
    throw Object.assign(new Error(message), { status: response.status });
  }
  return kind.includes("json") ? response.json() : response.blob();
}
