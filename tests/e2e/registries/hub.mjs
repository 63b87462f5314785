// Usage: node hub.mjs HUB REPOSITORY FILE [TOKEN]
// Downloads a file with Hugging Face's own client, and prints its digest, or the status that refused it.
import { createHash } from "node:crypto";
import { createRequire } from "node:module";

const { downloadFile } = createRequire(new URL("../../../build/npm-peers/", import.meta.url))("@huggingface/hub");
const [hubUrl, repo, path, accessToken] = process.argv.slice(2);
try {
  const file = await downloadFile({ hubUrl, repo, path, accessToken });
  process.stdout.write("sha256:" + createHash("sha256").update(Buffer.from(await file.arrayBuffer())).digest("hex"));
} catch (failure) {
  process.stdout.write(String(failure.statusCode ?? failure));
}
