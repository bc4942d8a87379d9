// Bundles src/ into dist/. A module in a bundle runs only when a command first imports it.
import { isAscii } from 'node:buffer';
import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { LIBRARIES, linkLibraries, quickInk } from './build-plugins.js';
import { patchLibraries } from './patch-libraries.js';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
const manifest = JSON.parse(readFileSync('package.json', 'utf8'));

/** The licences of bundled packages ask that their notices travel with the code. */
function licences(inputs) {
  const folders = new Set(
    inputs.flatMap((path) => path.match(/^.*node_modules\/(@[^/]+\/)?[^/]+/)?.[0] ?? []),
  );
  return [...folders].sort().map((folder) => {
    const { name, version, license } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
    const file = readdirSync(folder).find((entry) => /^licen[cs]e/i.test(entry));
    return `${name} ${version} (${license})\n\n${file ? readFileSync(join(folder, file), 'utf8') : ''}`;
  });
}

const common = {
  bundle: true,
  format: 'cjs',
  platform: 'node',
  target: 'node20',
  // SSHDECK_READABLE=1 keeps the names, for stack traces and profiles.
  minify: !process.env.SSHDECK_READABLE,
  metafile: true,
  loader: { '.sh': 'text' },
  external: Object.keys(manifest.optionalDependencies),
  // External packages are required too, so that the loader for ES modules is never started.
  supported: { 'dynamic-import': false },
  define: {
    'process.env.NODE_ENV': '"production"',
    'process.env.DEV': '"false"',
    'import.meta.url': '__url',
  },
  banner: { js: 'const __url=require("node:url").pathToFileURL(__filename).href;' },
  logLevel: 'warning',
};

function buildLibrary([group, names]) {
  const contents = `module.exports = { ${names.map((name) => `'${name}': () => require('${name}')`)} };`;
  const plugins = group === 'ink' ? [quickInk] : [];
  return build({
    ...common,
    minifyWhitespace: true,
    stdin: { contents, resolveDir: '.' },
    outfile: `dist/${group}.cjs`,
    plugins,
  });
}

patchLibraries();
rmSync('dist', { recursive: true, force: true });
mkdirSync('dist');
const results = await Promise.all([
  ...Object.entries(LIBRARIES).map(buildLibrary),
  build({
    ...common,
    entryPoints: {
      main: 'src/cli/main.ts',
      daemon: 'src/tunnels/daemon/main.ts',
      firewall: 'src/tunnels/subnet/helper.ts',
    },
    outdir: 'dist',
    outExtension: { '.js': '.cjs' },
    plugins: [linkLibraries],
  }),
]);
for (const file of results.flatMap(({ metafile }) => Object.keys(metafile.outputs))) {
  // esbuild escapes other characters everywhere but in regular expressions.
  if (!isAscii(readFileSync(file)))
    throw new Error(`${file} must be ASCII, since bin/load.js reads it as that`);
}
const inputs = results.flatMap(({ metafile }) => Object.keys(metafile.inputs));
writeFileSync(
  'dist/THIRD-PARTY-LICENSES',
  licences(inputs.filter((path) => path.startsWith('node_modules/'))).join('\n\n'),
);

// Saves bytecode for bin/load.js, from a run of a command and a run of the deck.
const home = mkdtempSync(join(tmpdir(), 'sshdeck-'));
mkdirSync(join(home, '.ssh'));
writeFileSync(join(home, '.ssh', 'config'), 'Host example\n  User me\n', { mode: 0o600 });
const env = { HOME: home, XDG_RUNTIME_DIR: home, TERM: 'xterm' };
for (const args of [['tunnel', 'add', 'web', 'example', '-L', '8080:localhost:80'], ['tunnel', 'list'], []]) {
  spawnSync(process.execPath, ['--require', './scripts/warm-up.cjs', 'bin/sshdeck.js', ...args], {
    env,
    input: 'jq',
    timeout: 30_000,
  });
}
rmSync(home, { recursive: true });
