// The pages, in a real browser. With SCREENSHOTS=DIR it also saves a picture of each.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { launchBrowser } from "../support/browser.ts";
import { gridTest, LOOPBACK } from "../support/grid.ts";

const MARKUP = `<img src=x id=injected>"'&amp;`;
const CONTENT = Buffer.from("a line of the report\n".repeat(30_000));
const SCREENSHOTS = Deno.env.get("SCREENSHOTS");

const fileNamed = (name: string, buffer = CONTENT) => ({ name, mimeType: "text/plain", buffer });

gridTest("the pages in Chromium", async (grid, step) => {
  const launching = launchBrowser();
  const introducer = await grid.addIntroducer();
  const introducers = [introducer];
  const [server, , gateway] = await Promise.all([
    grid.addServer({
      introducers,
      settings: { node: { "web.port": `tcp:${grid.ports.take()}:interface=${LOOPBACK}` } },
    }),
    grid.addServer({ introducers, settings: { node: { nickname: MARKUP } } }),
    grid.addGateway({ introducers, shares: { needed: 1, happy: 2, total: 2 } }),
  ]);
  await gateway.waitForServers(2);
  await using browser = await launching;
  const requested: string[] = [];
  const complaints: string[] = [];
  const open = async (options = {}) => {
    const context = await browser.newContext(options);
    context.setDefaultTimeout(120_000);
    context.on("request", (request) => requested.push(request.url()));
    return await context.newPage();
  };
  const page = await open();
  page.on("pageerror", (error) => complaints.push(error.message));
  page.on(
    "console",
    (line) => /Content.Security/i.test(line.text()) && complaints.push(line.text()),
  );

  const link = (name: string, on = page) => on.getByRole("link", { name, exact: true });
  const press = (name: string, on = page) => on.getByRole("button", { name, exact: true }).click();
  const children = async () => (await (await fetch(`${directory}?t=json`)).json())[1].children;
  /** The page shows `texts` as text, holds no injected element, and fits a phone. */
  const shows = async (name: string, ...texts: string[]) => {
    for (const text of texts) await page.locator("main", { hasText: text }).waitFor();
    await page.waitForLoadState();
    assert.equal(await page.locator("#injected").count(), 0);
    for (const [colorScheme, width] of [["dark", 1200], ["light", 375], ["light", 1200]] as const) {
      await page.setViewportSize({ width, height: 700 });
      assert.ok(await page.evaluate("document.documentElement.scrollWidth") <= width, name);
      const last = await page.locator("nav a").last().boundingBox();
      assert.ok(last.x + last.width <= width, `the navigation of ${name} is cut off`);
      if (!SCREENSHOTS) continue;
      await page.emulateMedia({ colorScheme });
      const path = join(SCREENSHOTS, `${name}-${colorScheme}-${width}.png`);
      await page.screenshot({ path, fullPage: true, caret: "initial" });
    }
  };
  let directory = "";

  await step("the front pages show nicknames as text, and no secret", async () => {
    const swissnums = [
      server.read("private/storage.furl"),
      introducer.read("private/introducer.furl"),
    ]
      .map((furl) => furl.split("/").at(-1));
    await page.goto(introducer.url);
    await shows("introducer", MARKUP, gateway.name);
    const seen = await page.content();
    await page.goto(gateway.url);
    await shows("welcome", MARKUP, "Ready for uploads", "2 of 2");
    for (const secret of swissnums) assert.ok(!(seen + await page.content()).includes(secret));
  });

  await step("make a directory, upload, drop, browse and rename", async () => {
    await press("Make a directory");
    await page.getByText("This directory is empty").waitFor();
    // Text shows before the script that takes uploads has run.
    await page.waitForLoadState();
    directory = `${page.url()}/`;
    await page.getByLabel("File to upload").setInputFiles([fileNamed("a.txt"), fileNamed(MARKUP)]);
    await press("Upload");
    await link(MARKUP).waitFor();
    await page.waitForLoadState();
    const dataTransfer = await page.evaluateHandle(() => {
      const transfer = new DataTransfer();
      transfer.items.add(new File(["by hand"], "dropped.txt"));
      return transfer;
    });
    await page.dispatchEvent("main", "drop", { dataTransfer });
    await link("dropped.txt").waitFor();
    await link("Rename a.txt").click();
    await page.getByLabel("New name").fill("report.txt");
    await page.keyboard.press("Enter");
    await page.getByLabel("Directory name").fill("photos");
    await press("Make directory");
    await link("photos").click();
    await link("Top").click();
    await shows("directory", MARKUP, "report.txt", "4 items");
    assert.deepEqual(Object.keys(await children()), [
      MARKUP,
      "dropped.txt",
      "photos",
      "report.txt",
    ]);
  });

  await step("an upload replaces nothing unless it is told to", async () => {
    await page.getByLabel("File to upload").setInputFiles(fileNamed("dropped.txt"));
    await press("Upload");
    await shows("upload-refused", "already a child");
    assert.equal((await children())["dropped.txt"][1].size, "by hand".length);
  });

  await step("download, then open the download's page", async () => {
    const [download] = await Promise.all([
      page.waitForEvent("download"),
      link("Download report.txt").click(),
    ]);
    assert.equal(download.suggestedFilename(), "report.txt");
    assert.ok(CONTENT.equals(await Deno.readFile(await download.path())));
    await link("Transfers").click();
    await page.waitForURL(/\/status\b/);
    await shows("status");
    await page.locator("a[href*='down-']").first().click();
    await page.locator("main svg").first().waitFor();
    await shows("download", MARKUP);
  });

  await step("info, checks and walks", async () => {
    await page.goto(directory);
    await link(`Info ${MARKUP}`).click();
    await shows("info", MARKUP, "URI:CHK-Verifier:");
    await page.getByLabel("Verify every byte").check();
    await press("Check");
    await shows("check", "Healthy.", "2 of 2", MARKUP);
    await page.goto(`${directory}?t=info`);
    await press("List everything");
    await shows("manifest", "Finished", MARKUP);
    const lost = (await children())["report.txt"][1].verify_uri.split(":")[2];
    await Deno.remove(server.path("storage", "shares", lost.slice(0, 2), lost), {
      recursive: true,
    });
    await page.goto(`${directory}report.txt?t=info`);
    await press("Check");
    await shows("check-degraded", "1 good share of 2; reading takes 1. To mend it");
    await page.goto(`${directory}?t=info`);
    await shows("directory-info", "URI:DIR2-RO:");
    await page.getByLabel("Repair").last().check();
    await press("Check everything");
    await shows("deep-check", "Finished", "Repaired from 1 good share");
  });

  await step("a file that is lost is called so, in plain words", async () => {
    const put = await fetch(`${directory}lost.txt`, { method: "PUT", body: "x".repeat(100) });
    await put.text();
    const lost = (await children())["lost.txt"][1].verify_uri.split(":")[2];
    for (const one of grid.servers) {
      for (const share of await one.shareFiles()) {
        if (share.includes(lost)) await Deno.remove(share);
      }
    }
    assert.equal((await page.goto(`${directory}lost.txt`)).status(), 410);
    await shows("gone", "cannot be read from the grid");
    assert.doesNotMatch(await page.locator("main").innerText(), /SharesError/);
    await page.goto(`${directory}?t=info`);
    await press("Check everything");
    await shows("deep-check-lost", "Finished", "1 file cannot be read");
  });

  await step("storage, statistics and an error", async () => {
    await page.goto(`${server.url}storage`);
    // It reloads itself until the count has ended.
    await page.locator("main", { hasText: "Counted", hasNotText: "A new count" }).waitFor();
    await shows("storage", "Taking new shares");
    assert.doesNotMatch(await page.content(), /URI(:|%3A)/);
    await link("Statistics").click();
    await page.waitForURL(/\/statistics\b/);
    await shows("statistics");
    assert.equal(
      (await page.goto(`${directory}${encodeURIComponent(`no ${MARKUP}`)}`)).status(),
      404,
    );
    await shows("error", "Not found", "id=injected");
  });

  await step("without JavaScript: upload, unlink after a question, and share", async () => {
    const plain = await open({ javaScriptEnabled: false });
    await plain.goto(directory);
    await plain.getByLabel("File to upload").setInputFiles(fileNamed("plain.txt"));
    await press("Upload", plain);
    await link("Unlink plain.txt", plain).click();
    await link("Cancel", plain).waitFor();
    assert.ok("plain.txt" in await children());
    await press("Unlink", plain);
    await link("Read-only link", plain).click();
    await link("report.txt", plain).waitFor();
    await plain.waitForLoadState();
    assert.ok(!("plain.txt" in await children()));
    assert.equal(await plain.locator("form").count(), 0);
    assert.doesNotMatch(await plain.content(), /DIR2(:|%3A)/);
  });

  await step("the pages broke no rule of their own, and asked nobody else for anything", () => {
    assert.deepEqual(complaints, []);
    const origins = new Set(requested.map((url) => `${new URL(url).origin}/`));
    assert.deepEqual(origins, new Set([introducer.url, gateway.url, server.url]));
  });

  const tryToRead = (url: string) =>
    page.evaluate((url) => fetch(url).then((answer) => answer.text(), () => "refused"), url);

  await step("a stored HTML file cannot read another page", async () => {
    const body = `<h1>stored</h1><script>document.querySelector("h1").append(" and run")</script>`;
    await fetch(`${directory}stored.html`, { method: "PUT", body });
    await page.goto(directory);
    assert.match(await tryToRead(gateway.url), /Ready for uploads/);
    await link("stored.html").click();
    await page.waitForURL(/stored\.html/);
    assert.equal(await page.locator("h1").innerText(), "stored");
    assert.deepEqual(await page.evaluate("[origin, document.referrer]"), ["null", ""]);
    assert.doesNotMatch(page.url(), /DIR2/);
    assert.equal(await tryToRead(gateway.url), "refused");
  });

  await step("a page of another origin cannot read the gateway", async () => {
    const port = grid.ports.take();
    const headers = { "content-type": "text/html" };
    await using _other = Deno.serve(
      { hostname: LOOPBACK, port, onListen() {} },
      () => new Response(`<iframe src="${gateway.url}"></iframe>`, { headers }),
    );
    await page.goto(`http://${LOOPBACK}:${port}/`);
    assert.match(await tryToRead("/"), /iframe/);
    for (const url of [gateway.url, `${gateway.url}?t=json`, `${directory}?t=json`]) {
      assert.equal(await tryToRead(url), "refused");
    }
    assert.notEqual(page.frames()[1].url(), gateway.url);
    await page.close();
  });
});
