// Requests to the server. Relative addresses carry the token.

// The server answered, and said no.
export class Refusal extends Error {}

async function answer(request) {
  const response = await request;
  if (response.ok) return response.json();
  if (response.status === 403) throw new Error("another dashboard has taken this port");
  throw new Refusal(response.status === 400 ? (await response.json()).error : "the dashboard failed");
}

export function get(route, parameters) {
  const given = Object.entries(parameters).filter(([, value]) => value != null);
  return answer(fetch(`${route}?${new URLSearchParams(given)}`));
}

export const post = (command) => answer(fetch("command", { method: "POST", body: JSON.stringify(command) }));
