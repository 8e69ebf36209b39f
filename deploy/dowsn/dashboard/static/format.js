// Formatting of numbers, durations and motes' names.

export function number(value, digits = 4) {
  if (value == null || !Number.isFinite(value)) return "–";
  const size = Math.abs(value);
  if (size === 0 || (size >= 1e-3 && size < 10 ** Math.max(6, digits))) return String(Number(value.toPrecision(digits)));
  return value.toExponential(digits - 1).replace(/\.?0*e\+?/, "e");
}

export const count = (value) => value.toLocaleString("en");

export const percent = (share) => `${number(100 * share, 3)}%`;

export const metres = (value) => String(Number(value.toFixed(2)));

export function duration(seconds) {
  if (seconds < 600) return `${seconds.toFixed(2)} s`;
  const parts = [seconds / 3600, (seconds / 60) % 60, seconds % 60].map(Math.floor);
  return parts.map((part, i) => String(part).padStart(i ? 2 : 1, "0")).join(":");
}

export const status = (mote, { moment }) => mote.state + (mote.found ? `, ${moment.column} ${mote.found}` : "");

export const name = (mote) => (mote.label ? `${mote.id} (${mote.label})` : String(mote.id));

// Return the largest number of the form 1, 2 or 5 times a power of ten that is at most `value`.
export function roundDown(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([5, 2].find((step) => step * power <= value) ?? 1);
}
