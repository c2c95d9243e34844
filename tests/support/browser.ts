import { chromium } from "playwright-core";
import { LOOPBACK, runOk } from "./grid.ts";

/** Headless Chromium, from $CHROMIUM or the PATH. It can resolve no name, so it stays on loopback. */
export async function launchBrowser() {
  const executablePath = Deno.env.get("CHROMIUM") ??
    (await runOk(["/bin/sh", "-c", "command -v chromium"])).text.trim();
  return await chromium.launch({
    executablePath,
    args: [
      "--disable-gpu",
      "--disable-quic",
      "--no-first-run",
      "--disable-background-networking",
      "--disable-component-update",
      "--disable-sync",
      "--no-proxy-server",
      `--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE ${LOOPBACK}`,
    ],
  });
}
