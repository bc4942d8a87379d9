// Checks the import rules in docs/architecture.md. Biome's noImportCycles covers cycles within a layer.
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';

const LAYERS = ['cli', 'ui', 'files', 'tunnels', 'capsule', 'server', 'sftp', 'ssh', 'base'];
const OWNERS = { ink: ['ui'], react: ['ui'], ssh2: ['ssh', 'server'] };

function violation(file, specifier) {
  const layer = file.split(sep)[0];
  if (!LAYERS.includes(layer)) return `${layer} is not a layer`;
  if (!specifier.startsWith('.')) {
    const owners = OWNERS[specifier.split('/')[0]];
    return owners && !owners.includes(layer) ? `only ${owners.join(' and ')} may import it` : undefined;
  }
  const target = relative('.', join(dirname(file), specifier)).split(sep)[0];
  const upward = LAYERS.includes(target) && LAYERS.indexOf(target) < LAYERS.indexOf(layer);
  return upward ? `${layer} is below ${target}` : undefined;
}

const root = process.argv[2] ?? 'src';
const files = readdirSync(root, { recursive: true }).filter((file) => /\.tsx?$/.test(file));
for (const file of files) {
  const source = readFileSync(join(root, file), 'utf8');
  for (const [, specifier] of source.matchAll(/\b(?:from |import |import\(|require\()'([^']+)'/g)) {
    const reason = violation(file, specifier);
    if (!reason) continue;
    console.error(`${join(root, file)} imports ${specifier}: ${reason}`);
    process.exitCode = 1;
  }
}
if (!process.exitCode) console.log(`Import rules hold in ${files.length} files.`);
