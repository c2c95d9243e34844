import assert from "node:assert/strict";
import { toBase32 } from "../../core/base32.ts";
import { parseCap } from "../../core/caps.ts";
import { assertSameBytes, seededBytes } from "../support/bytes.ts";
import { gridTest } from "../support/grid.ts";

const SEGMENT = 1_048_578; // 1 MiB, rounded up to a multiple of 3
const SIZES = [0, 1, 55, 56, 57, 58, 2 ** 20 - 1, 2 ** 20, 2 ** 20 + 1].concat(
  [1, 2, 4].flatMap((count) => [-1, 0, 1].map((extra) => count * SEGMENT + extra)),
);
const CONTAINER_HEADER = 12;
const LEASE = 72;

async function request(gateway, route, init?): Promise<Response> {
  const response = await gateway.fetch(route, init);
  if (!response.ok) assert.fail(`${response.status}: ${await response.text()}`);
  return response;
}
const put = async (gateway, body, route = "uri") =>
  await (await request(gateway, route, { method: "PUT", body })).text();
const get = async (gateway, path) => await (await request(gateway, `uri/${path}`)).bytes();

async function sharesOf(servers, cap: string): Promise<Map<string, Uint8Array>> {
  const paths = (await Promise.all(servers.map((server) => server.shareFiles()))).flat()
    .filter((path) => path.includes(toBase32(parseCap(cap).storageIndex)));
  return new Map(paths.map((path) => [
    path.split("/").at(-1),
    Deno.readFileSync(path).subarray(CONTAINER_HEADER, -LEASE),
  ]));
}

gridTest("immutable files between Python and us", async (grid, step) => {
  const [ourServers, theirServers] = await Promise.all([
    grid.addServers(2),
    grid.addServers(2, { by: "python" }),
  ]);
  const secret = `${toBase32(seededBytes("convergence", 32))}\n`;
  const gatewayOn = async (by, servers, total = 10) => {
    const shares = { needed: 3, happy: servers.length, total };
    const gateway = await grid.addGateway({ by, servers, shares, start: false });
    await Deno.writeTextFile(gateway.path("private/convergence"), secret);
    await gateway.start();
    await gateway.waitForServers(servers.length);
    return gateway;
  };
  const [theirsOnOurs, oursOnTheirs, ourMixed, theirMixed] = await Promise.all([
    gatewayOn("python", ourServers),
    gatewayOn("ours", theirServers),
    gatewayOn("ours", grid.servers),
    gatewayOn("python", grid.servers),
  ]);

  await step("each gateway makes the same caps and shares on the other's servers", async () => {
    for (const size of SIZES) {
      const content = seededBytes(size, size);
      const [cap, ours] = await Promise.all([
        put(theirsOnOurs, content),
        put(oursOnTheirs, content),
      ]);
      assert.equal(ours, cap);
      assertSameBytes(await get(oursOnTheirs, cap), content);
      assertSameBytes(await get(theirsOnOurs, cap), content);
      if (size <= 55) continue;
      const [expected, actual] = await Promise.all(
        [ourServers, theirServers].map((s) => sharesOf(s, cap)),
      );
      assert.equal(actual.size, 10);
      for (const [share, data] of actual) {
        assertSameBytes(data, expected.get(share), `share ${share}`);
      }
    }
  });

  await step("on a mixed grid, each reads what the other wrote", async () => {
    for (const [writer, reader] of [[ourMixed, theirMixed], [theirMixed, ourMixed]]) {
      const content = seededBytes(writer.name, 2_500_000);
      const cap = await put(writer, content);
      assertSameBytes(await get(reader, cap), content);
      for (const server of grid.servers) assert((await sharesOf([server], cap)).size > 0);
      const check = await request(theirMixed, `uri/${cap}?t=check&verify=true&output=json`, {
        method: "POST",
      });
      assert.equal((await check.json()).results.healthy, true);
    }
  });

  // With one share for each server, ours take theirs whole, and Python's refuse that.
  await step("Python verifies small shares that were sent whole", async () => {
    const content = seededBytes("small", 10_000);
    const cap = await put(await gatewayOn("ours", grid.servers, 4), content);
    for (const server of grid.servers) assert.equal((await sharesOf([server], cap)).size, 1);
    assertSameBytes(await get(theirMixed, cap), content);
    const check = await request(theirMixed, `uri/${cap}?t=check&verify=true&output=json`, {
      method: "POST",
    });
    assert.equal((await check.json()).results.healthy, true);
  });

  await step("Python keeps mutable files and directories on our servers", async () => {
    const directory = await (await request(theirsOnOurs, "uri?t=mkdir", { method: "POST" })).text();
    for (const format of ["SDMF", "MDMF"]) {
      const path = `${directory}/sub/${format}`;
      const content = seededBytes(format, 400_000);
      await put(theirsOnOurs, "first", `uri/${path}?format=${format}`);
      await put(theirsOnOurs, content, `uri/${path}`);
      await put(theirsOnOurs, "patch", `uri/${path}?offset=200000`);
      content.set(Buffer.from("patch"), 200_000);
      assertSameBytes(await get(theirsOnOurs, path), content);
    }
    const route = `uri/${directory}?t=stream-deep-check&verify=true&add-lease=true`;
    const lines = (await (await request(theirsOnOurs, route, { method: "POST" })).text()).trim()
      .split("\n");
    const health = lines.flatMap((line) =>
      JSON.parse(line)["check-results"]?.results.healthy ?? []
    );
    assert.deepEqual(health, [true, true, true, true]);
  });
});
