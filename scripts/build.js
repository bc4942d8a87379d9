// Bundles src/ into dist/, as CommonJS: starting Node's loader for ES modules takes longer than some whole commands.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'rolldown';
import { licences } from './licences.js';
import { patchLibraries } from './patch-libraries.js';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
const manifest = JSON.parse(readFileSync('package.json', 'utf8'));

/** The helper scripts are imported as `name.sh?raw`, which is how the test runner knows them for text. */
const rawImports = {
  name: 'raw-imports',
  resolveId: {
    filter: { id: /\?raw$/ },
    handler: (path, importer) => join(dirname(importer), path.slice(0, -'?raw'.length)),
  },
};

/** With `codeSplitting`, what is imported by `import()` goes into files that are read on first use. */
async function bundle(name, entry, { codeSplitting }) {
  const { output } = await build({
    input: { [name]: entry },
    platform: 'node',
    // koffi's own package has an install script, so its code is bundled, and only its compiled parts are installed.
    external: [...Object.keys(manifest.optionalDependencies), /^@koromix\//],
    moduleTypes: { '.sh': 'text', '.py': 'text', '.pl': 'text' },
    plugins: [rawImports],
    treeshake: { moduleSideEffects: false },
    transform: {
      target: 'node20',
      inject: { 'Intl.Segmenter': [resolve('src/base/segmenter.ts'), 'QuickSegmenter'] },
      define: { 'process.env.NODE_ENV': '"production"', 'process.env.DEV': '"false"' },
    },
    output: {
      dir: 'dist',
      format: 'cjs',
      entryFileNames: '[name].cjs',
      chunkFileNames: '[name]-[hash].cjs',
      codeSplitting,
      dynamicImportInCjs: false,
      // Names stay, so that a stack trace can be read as it is.
      minify: { mangle: { keepNames: true }, compress: { keepNames: { function: true, class: true } } },
      sourcemap: true,
      sourcemapExcludeSources: true,
    },
  });
  return output.flatMap(({ moduleIds = [] }) => moduleIds);
}

patchLibraries();
rmSync('dist', { recursive: true, force: true });
const modules = await Promise.all([
  bundle('main', 'src/cli/main.ts', { codeSplitting: true }),
  // These two may outlive their package, so each is one file.
  bundle('daemon', 'src/tunnels/daemon/main.ts', { codeSplitting: false }),
  bundle('firewall', 'src/tunnels/subnet/helper.ts', { codeSplitting: false }),
]);
writeFileSync('dist/THIRD-PARTY-LICENSES', licences(modules.flat()));
