// Bundles src/ into dist/. Each command is a chunk of its own, so it loads only what it needs.
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
const manifest = JSON.parse(readFileSync('package.json', 'utf8'));

/** Ink loads React's developer tools when DEV is set; a production build has no use for them. */
const withoutDevtools = {
  name: 'without-devtools',
  setup(plugin) {
    plugin.onLoad({ filter: /ink[\\/]build[\\/]devtools\.js$/ }, () => ({ contents: '' }));
  },
};

/** These compile large Unicode tables as they load, a third of the deck's start. Most runs never call them. */
const LAZY = {
  'string-width': ['default'],
  'wrap-ansi': ['default'],
  'slice-ansi': ['default'],
  'cli-truncate': ['default'],
  '@alcalzone/ansi-tokenize': ['tokenize', 'styledCharsFromTokens', 'styledCharsToString'],
};

const loadingOnFirstCall = {
  name: 'loading-on-first-call',
  setup(plugin) {
    const filter = new RegExp(`^(${Object.keys(LAZY).join('|')})$`);
    plugin.onResolve({ filter, namespace: 'file' }, ({ path, resolveDir }) => ({
      path: `${resolveDir}|${path}`,
      namespace: 'lazy',
    }));
    plugin.onLoad({ filter: /./, namespace: 'lazy' }, async ({ path }) => {
      const [resolveDir, name] = path.split('|');
      const real = await plugin.resolve(name, { resolveDir, kind: 'import-statement', namespace: 'lazy' });
      const stub = (member) =>
        `const _${member} = (...args) => require(${JSON.stringify(real.path)}).${member}(...args); export { _${member} as ${member} };`;
      return { contents: LAZY[name].map(stub).join('\n'), resolveDir };
    });
  },
};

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

rmSync('dist', { recursive: true, force: true });
const { metafile } = await build({
  entryPoints: { main: 'src/cli/main.ts', daemon: 'src/tunnels/daemon/main.ts' },
  outdir: 'dist',
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  target: 'node20',
  minify: !process.env.SSHDECK_READABLE,
  metafile: true,
  external: Object.keys({ ...manifest.dependencies, ...manifest.optionalDependencies }),
  define: { 'process.env.NODE_ENV': '"production"', 'process.env.DEV': '"false"' },
  // Bundled CommonJS packages still require Node's own modules.
  banner: { js: 'import{createRequire as __req}from"node:module";const require=__req(import.meta.url);' },
  plugins: [withoutDevtools, loadingOnFirstCall],
  logLevel: 'warning',
});
writeFileSync(
  'dist/THIRD-PARTY-LICENSES',
  licences(Object.keys(metafile.inputs).filter((path) => !path.startsWith('lazy:'))).join('\n\n'),
);
