/** Such as `2678399s (30 days)`. */
export function timeLeft(expiry: number): string {
  const seconds = expiry - Date.now() / 1000;
  const [unit, length] = seconds > 86_400 ? ["days", 86_400] : ["hours", 3600];
  const rounded = seconds > 3600 ? ` (${Math.floor(seconds / length)} ${unit})` : "";
  return `${Math.trunc(seconds)}s${rounded}`;
}
