"use strict";
// Every page works without this script. It only keeps the first page up to date.
const REFRESH_MS = 5000;
const live = document.querySelector("main[data-live]");
let pointedMs = 0;

async function refresh() {
  const response = await fetch(location.href, { signal: AbortSignal.timeout(3 * REFRESH_MS) });
  if (response.redirected) return location.assign(response.url);
  if (!response.ok) throw new Error(response.statusText);
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  const focused = document.activeElement;
  // Nothing moves under a finger that is about to press, or while a list is being chosen from.
  if (Date.now() - pointedMs < (focused.tagName === "SELECT" ? 4 * REFRESH_MS : 700)) return;
  const typed = [...live.querySelectorAll("input[id], select[id]")].map((field) => [field.id, field.value]);
  const caret = [focused.selectionStart, focused.selectionEnd];
  const link = live.contains(focused) && focused.getAttribute("href");
  live.replaceChildren(...page.querySelector("main").childNodes);
  document.title = page.title;
  for (const [id, value] of typed) Object.assign(document.getElementById(id) ?? {}, { value });
  const again = link ? live.querySelector(`a[href="${CSS.escape(link)}"]`) : document.getElementById(focused.id || "none");
  again?.focus({ preventScroll: true });
  if (again?.type === "text") again.setSelectionRange(...caret);
}

async function keepFresh() {
  document.getElementById("offline").hidden = await refresh().then(() => true, () => false);
  setTimeout(keepFresh, REFRESH_MS);
}

if (live) {
  live.addEventListener("pointerdown", () => (pointedMs = Date.now()));
  setTimeout(keepFresh, REFRESH_MS);
}
