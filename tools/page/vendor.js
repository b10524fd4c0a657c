// Copy the installed graph library into the package, with its licences and the hashes that the page needs.

import { createHash } from "node:crypto";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";

const LIBRARY = "force-graph";
const here = (path) => new URL(path, import.meta.url);
const read = (path) => readFileSync(here(path), "utf8");
const write = (name, text) => writeFileSync(here(`../../connectors/_http/static/vendor/${name}`), text);
const hash = (text) => `sha256-${createHash("sha256").update(text).digest("base64")}`;

const bundle = read(`node_modules/${LIBRARY}/dist/${LIBRARY}.min.js`);
const { packages } = JSON.parse(read("package-lock.json"));

// The bundle holds the library's own dependencies, so their licences go with it.
const licences = Object.entries(packages)
  .filter(([folder, { dev }]) => folder && !dev && !folder.includes("@types/"))
  .map(([folder, { license }]) => {
    const files = readdirSync(here(folder)).filter((name) => /^licen[cs]e/i.test(name));
    const { author, homepage } = JSON.parse(read(`${folder}/package.json`));
    const texts = files.map((name) => read(`${folder}/${name}`).trim());
    const notice = `Copyright ${author?.name ?? author}, under the ${license} licence: ${homepage}`;
    const title = `${folder.split("node_modules/").at(-1)} (${license})`;
    return [`${title}\n${"=".repeat(title.length)}`, ...(texts.length ? texts : [notice])];
  });

// It adds style elements, each empty at first. The content security policy admits exactly these.
const styles = [...bundle.matchAll(/createTextNode\(\w+\)\)\}\}\(("(?:[^"\\]|\\.)*")\)/g)];
if (!styles.length) throw new Error("found no style sheet in the bundle: see how it adds them now");

const manifest = {
  name: LIBRARY,
  version: packages[`node_modules/${LIBRARY}`].version,
  script: hash(bundle),
  styles: ["", ...styles.map(([, literal]) => JSON.parse(literal))].map(hash),
};
write(`${LIBRARY}.min.js`, bundle);
write("LICENSES.txt", `${licences.flat().join("\n\n")}\n`);
write("manifest.json", `${JSON.stringify(manifest, null, 2)}\n`);
