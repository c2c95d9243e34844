export * from "../../base/quoting.ts";
