import { parse } from "yaml";
import { parseNurl } from "../../core/addresses.ts";
import { dialDirect } from "../../node/net/dial.ts";
import { HttpStorage } from "../../node/storage/http/client.ts";
import { Grid } from "../support/grid.ts";
import { storageConformance } from "./conformance.ts";
import { openServer } from "./http_support.ts";

storageConformance("our HTTP client on our server", () => openServer());

storageConformance("our HTTP client on Python's server", async () => {
  await using held = new AsyncDisposableStack();
  const grid = held.use(new Grid());
  const server = await grid.addServer({ by: "python" });
  const { ann } = parse(grid.serversYaml()).storage[grid.serverId(server)];
  const storage = new HttpStorage(parseNurl(ann["anonymous-storage-NURLs"][0]), dialDirect);
  held.defer(() => storage.close());
  return Object.assign(held.move(), { storage });
}, { vagueErrors: true, takesOffers: false, replacesShares: false });
