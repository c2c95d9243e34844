// The pages under /uri. They come before the other routes.

import { directoryJson } from "../api/describe_routes.ts";
import { type Route, route } from "../api/route.ts";
import { directoryPage, renamePage, unlinkPage } from "./directory.ts";
import { infoPage } from "./info.ts";
import { wantsHtml } from "./layout.ts";

export const PAGE_ROUTES: readonly Route[] = [
  route(
    "GET",
    ["directory"],
    "",
    (c) => wantsHtml(c.request) ? directoryPage(c) : directoryJson(c),
  ),
  route("GET", ["directory"], "rename-form", renamePage),
  route("GET", ["directory"], "unlink-form", unlinkPage),
  route("GET", ["file", "directory", "verifier", "unknown"], "info", infoPage),
];
