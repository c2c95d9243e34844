// The tree behind a gateway's web API, ours or Python's.

import { TahoeError } from "../../../base/errors.ts";
import { type Metadata, parseExactJson } from "../../../core/directory/metadata.ts";
import { parentOf, rootAt, strongestCapOf } from "../locations.ts";
import type {
  Claim,
  ConfirmOptions,
  Content,
  Creation,
  Directory,
  DirectoryOptions,
  Entry,
  GridFacts,
  LinkOptions,
  Location,
  NewLink,
  OpenFile,
  OpenOptions,
  Options,
  Presence,
  RemoveOptions,
  StatOptions,
  Tree,
  Visit,
  WriteOptions,
} from "../tree.ts";
import { capOfBody, contentOf, type Gateway } from "./client.ts";
import { entryOf, jsonOfLinks } from "./listing.ts";
import type { Demands, Send } from "./demands.ts";
import { asTreeError } from "./refusal.ts";
import { type Query, queryOf, routeOf } from "./routes.ts";

/** Asked for a directory's content, a gateway would answer with a web page. */
export class NotAFile extends TahoeError {
  constructor() {
    super("usage", "the cap is that of a directory");
  }
}

/** What few commands need is imported when it is used, so that `tahoe ls` does not wait for it. */
export class WebTree implements Tree {
  readonly #gateway: Gateway;
  #takesBatches?: boolean;

  constructor(gateway: Gateway) {
    this.#gateway = gateway;
  }

  async stat(at: Location, { prefersChildren, signal }: StatOptions = {}): Promise<Entry> {
    const name = at.path.at(-1);
    if (prefersChildren || name === undefined) return await this.#describe(at, signal);
    // Only its parent tells of a directory's link. Numbers keep their spelling, to be written back.
    const text = await this.#gateway.text("GET", routeOf(parentOf(at), { t: "json" }), { signal });
    const entry = asDirectory(entryOf(parseExactJson(text))).children.get(name.normalize("NFC"));
    if (!entry) throw new TahoeError("not-found", `No such child: ${name}`);
    if (entry.kind !== "file" || !entry.isMutable || !entry.readCap) return entry;
    return { ...entry, size: (await this.#describe(rootAt(entry.readCap), signal)).size };
  }

  async list(at: Location, { signal }: Options = {}): Promise<Directory> {
    return asDirectory(await this.#describe(at, signal));
  }

  async open(at: Location, options: OpenOptions = {}): Promise<OpenFile> {
    const cap = at.path.length > 0
      ? strongestCapOf(await this.#describe(at, options.signal))
      : at.root;
    if (cap === undefined) {
      throw new TahoeError("unsupported", "its link holds no cap to read it by");
    }
    if (/^(?:ro\.|imm\.)?URI:DIR2/.test(cap)) throw new NotAFile();
    return await (await import("./download.ts")).openFile(this.#gateway, cap, options);
  }

  async *readSmallFiles(
    caps: readonly string[],
    { signal }: Options = {},
  ): AsyncGenerator<Uint8Array | TahoeError> {
    yield* (await import("./small_files.ts")).readSmallFiles(this, this.#gateway, caps, signal);
  }

  write(
    at: Location | undefined,
    content: Content,
    options: WriteOptions = {},
  ): Promise<{ cap: string; isNew: boolean }> {
    const { size, offset, signal } = options;
    return this.#change(at, options, async ({ headers, replace }) => {
      const query = { ...queryToCreate(options), replace, offset: offset?.toString() };
      const route = at ? routeOf(at, query) : `uri${queryOf(query)}`;
      const body = { length: size, pieces: content };
      using answer = await this.#gateway.request("PUT", route, { body, headers, signal });
      return { cap: await capOfBody(answer), isNew: !at || answer.status === 201 };
    });
  }

  async makeDirectory(at: Location | undefined, options: DirectoryOptions = {}): Promise<string> {
    const { children, privateKey, format, signal } = options;
    const creation = format === "CHK" || format === "mutable"
      ? queryToCreate({ privateKey })
      : queryToCreate(options);
    if (at && !children && !privateKey && format !== "CHK") {
      const route = routeOf(at, { t: "mkdir", ...creation });
      return await this.#gateway.cap("POST", route, { signal }).catch(asTreeError);
    }
    // It is linked apart, since Python would pass off a directory that is there as the new one.
    const t = format === "CHK" ? "mkdir-immutable" : children ? "mkdir-with-children" : "mkdir";
    const body = t === "mkdir" ? undefined : contentOf(jsonOfLinks(children ?? []));
    const cap = await this.#gateway.cap("POST", `uri${queryOf({ t, ...creation })}`, {
      body,
      signal,
    });
    if (at) await this.link(at, { writeCap: cap }, { replace: false, signal });
    return cap;
  }

  async link(at: Location, link: NewLink, options: LinkOptions = {}): Promise<void> {
    const [name, cap, { signal }] = [nameOf(at), strongestCapOf(link), options];
    if (cap === undefined) throw new TahoeError("unsupported", "the source has no cap to link");
    // PUT takes one cap and no more, and a gateway derives the read cap only of a kind that it knows.
    const isBare = !link.metadata && cap.startsWith("URI:");
    await this.#change(at, { ...options, mustLookFirst: !isBare }, ({ headers, replace }) => {
      const [method, route, text] = isBare
        ? ["PUT", routeOf(at, { t: "uri", replace }), cap]
        : ["POST", routeToSet(parentOf(at), replace), jsonOfLinks([[name, link]])];
      return this.#gateway.text(method, route, { body: contentOf(text), headers, signal });
    });
  }

  async linkAll(
    at: Location,
    links: Iterable<readonly [string, NewLink]>,
    options: Pick<LinkOptions, "replace" | "signal"> = {},
  ): Promise<void> {
    const request = { body: contentOf(jsonOfLinks(links)), signal: options.signal };
    await this.#change(at, options, ({ replace }) => {
      return this.#gateway.text("POST", routeToSet(at, replace), request);
    });
  }

  async remove(at: Location, options: RemoveOptions = {}): Promise<void> {
    const { only, signal } = options;
    nameOf(at);
    await this.#change(at, options, ({ headers }) => {
      return this.#gateway.text("DELETE", routeOf(at, { only }), { headers, signal });
    });
  }

  async move(
    from: Location,
    to: Location,
    options: Pick<LinkOptions, "replace" | "signal"> = {},
  ): Promise<void> {
    [from, to].forEach(nameOf);
    await (await import("./move.ts")).move(this, this.#gateway, from, to, options);
  }

  /** The web API can only set a whole link, so this undoes a change to it that comes in between. */
  async setMetadata(at: Location, metadata: Metadata, { signal }: Options = {}): Promise<void> {
    nameOf(at);
    await this.link(at, { ...await this.stat(at, { signal }), metadata }, { signal });
  }

  async *walk(at: Location, { signal }: Options = {}): AsyncGenerator<Visit> {
    yield* (await import("./walk.ts")).walk(this, this.#gateway, at, signal);
  }

  async describeGrid({ signal }: Options = {}): Promise<GridFacts> {
    const facts = await (await import("./confirm.ts")).factsOf(this.#gateway, signal);
    this.#takesBatches = facts.takesBatches;
    return facts;
  }

  async *confirm(
    claims: readonly Claim[],
    options: ConfirmOptions = {},
  ): AsyncGenerator<Presence[]> {
    const { confirmInBulk, confirmSingly } = await import("./confirm.ts");
    const takesBatches = this.#takesBatches ?? (await this.describeGrid(options)).takesBatches;
    yield* (takesBatches ? confirmInBulk : confirmSingly)(this.#gateway, claims, options);
  }

  async repair(cap: string, { signal }: Options = {}): Promise<void> {
    const route = routeOf(rootAt(cap), { t: "check", repair: true, output: "JSON" });
    await this.#gateway.text("POST", route, { signal });
  }

  async #describe(at: Location, signal?: AbortSignal): Promise<Entry> {
    return entryOf(await this.#gateway.json(routeOf(at, { t: "json" }), { signal }));
  }

  async #change<Result>(
    at: Location | undefined,
    demands: Demands,
    request: Send<Result>,
  ): Promise<Result> {
    const { ifMatch, ifNoneMatch, only, offset, replace } = demands;
    const send: Send<Result> = (terms) => request(terms).catch(asTreeError);
    const terms = { replace: replace?.toString() };
    if (!ifMatch && !ifNoneMatch && !only && offset === undefined) return await send(terms);
    const { sendDemanding } = await import("./demands.ts");
    return await sendDemanding(
      this,
      this.#gateway,
      at,
      demands,
      (more) => send({ ...terms, ...more }),
    );
  }
}

function asDirectory(entry: Entry): Directory {
  if (entry.children) return entry as Directory;
  throw new TahoeError("usage", "the path needs a directory, and leads to something else");
}

function nameOf({ path }: Location): string {
  const name = path.at(-1);
  if (name === undefined) throw new TahoeError("usage", "it is not a directory's entry");
  return name;
}

/** The final slash has a missing directory made. */
function routeToSet(directory: Location, replace?: string): string {
  return `${routeOf(directory)}/${queryOf({ t: "set_children", replace })}`;
}

function queryToCreate({ format, privateKey }: Creation): Query {
  return {
    ...format === "mutable" ? { mutable: true } : { format },
    "private-key": privateKey?.toBase64({ alphabet: "base64url" }),
  };
}
