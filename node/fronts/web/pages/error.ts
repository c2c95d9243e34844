import { textResponse } from "../http/errors.ts";
import { html, type Navigation, page, wantsHtml } from "./layout.ts";
import { card, heading } from "./parts.ts";

const TITLES: Readonly<Record<number, string>> = {
  400: "That request cannot be carried out",
  401: "That needs a token",
  403: "Access is refused",
  404: "Not found",
  409: "That conflicts with what is there",
  410: "That cannot be read from the grid",
  413: "That is too large",
  503: "Not available now",
  507: "There is no room",
};

/** Dresses a failure from errors.ts as a page, if a browser is asking. */
export async function errorFor(
  request: Request,
  failure: Response,
  navigation?: Navigation,
): Promise<Response> {
  if (!wantsHtml(request)) return failure;
  const { status } = failure;
  const [line, hint] = (await failure.text()).trimEnd().split("\nhint: ");
  // The name of Python's exception is there for programs.
  const message = line.replace(/^[A-Z]\w+Error: /, "");
  const title = TITLES[status] ?? "That did not work";
  const body = [
    heading(title, `HTTP status ${status}`),
    card("", html`<p class="error">${message}</p>`, hint && html`<p><b>Hint:</b> ${hint}</p>`),
  ];
  return page({ title, body, status, navigation });
}

export function noSuchPage(request: Request, navigation?: Navigation): Promise<Response> {
  return errorFor(request, textResponse("no such page\n", 404), navigation);
}
