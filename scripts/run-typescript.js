// Runs a TypeScript file, for the benchmarks and the scripts that share code with the tests.
import { spawnSync } from 'node:child_process';
import { basename } from 'node:path';
import { buildSync } from 'esbuild';

const [entry, ...args] = process.argv.slice(2);
const outfile = `.cache/${basename(entry, '.ts')}.mjs`;
buildSync({
  entryPoints: [entry],
  outfile,
  bundle: true,
  packages: 'external',
  loader: { '.sh': 'text', '.py': 'text', '.pl': 'text' },
  format: 'esm',
  platform: 'node',
});
process.exit(spawnSync(process.execPath, [outfile, ...args], { stdio: 'inherit' }).status ?? 1);
