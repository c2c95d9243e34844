export * from "../../base/failure.ts";
