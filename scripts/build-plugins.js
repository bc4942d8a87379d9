// What the build does to libraries so that sshdeck starts quickly.
import { readFileSync, writeFileSync } from 'node:fs';

/** Large libraries, each group in a file of its own that is read only when one of them is first required. */
export const LIBRARIES = {
  ink: ['ink', 'react', 'react/jsx-runtime'],
  xterm: ['@xterm/headless', '@xterm/addon-unicode11'],
  width: ['string-width'],
  dns: ['dns-packet'],
  ssh2: ['ssh2'],
  mlkem: ['@noble/post-quantum/ml-kem.js'],
};

/** These compile large Unicode tables as they load, and most runs never call them. */
const LAZY = {
  'string-width': ['default'],
  'wrap-ansi': ['default'],
  'slice-ansi': ['default'],
  'cli-truncate': ['default'],
  '@alcalzone/ansi-tokenize': ['tokenize', 'styledCharsFromTokens', 'styledCharsToString'],
};

const exactly = (names) => new RegExp(`^(${names.join('|')})$`);
const groupOf = (name) => Object.keys(LIBRARIES).find((group) => LIBRARIES[group].includes(name));

function lazyStub(name, expression) {
  const member = (key) =>
    `const _${key} = (...args) => ${expression}.${key}(...args); export { _${key} as ${key} };`;
  return LAZY[name].map(member).join('\n');
}

/** In sshdeck's own code, turns the import of a large library into a `require` of its group's file. */
export const linkLibraries = {
  name: 'link-libraries',
  setup(plugin) {
    plugin.onResolve({ filter: /^\.\/\w+\.cjs$/, namespace: 'link' }, () => ({ external: true }));
    plugin.onResolve({ filter: exactly(Object.values(LIBRARIES).flat()) }, ({ path }) => ({
      path,
      namespace: 'link',
    }));
    plugin.onLoad({ filter: /./, namespace: 'link' }, ({ path }) => {
      const library = `require('./${groupOf(path)}.cjs')['${path}']()`;
      return { contents: path in LAZY ? lazyStub(path, library) : `module.exports = ${library};` };
    });
  },
};

function patch(plugin, filter, ...replacements) {
  plugin.onLoad({ filter }, ({ path }) => {
    let contents = readFileSync(path, 'utf8');
    for (const [pattern, replacement] of replacements) {
      if (!pattern.test(contents)) throw new Error(`${path} no longer has ${pattern}`);
      contents = contents.replace(pattern, replacement);
    }
    return { contents };
  });
}

/** Makes Ink loadable by `require`, by taking out its top-level awaits, and puts off its text handling. */
export const quickInk = {
  name: 'quick-ink',
  setup(plugin) {
    // Both of these are for React's developer tools.
    patch(
      plugin,
      /ink[\\/]build[\\/]reconciler\.js$/,
      [/await import\('\.\/devtools\.js'\)/, ''],
      [/await loadPackageJson\(\)/, 'undefined'],
    );
    const toFile = (_, base64) => writeFileSync('dist/yoga.wasm', Buffer.from(base64, 'base64')) ?? '';
    patch(plugin, /yoga-wasm-base64-esm\.js$/, [/(?<=base64,)([\w+/=]{1000,})/, toFile]);
    const instantiate = `((yoga) => (loadYoga(yoga), yoga))({
      instantiateWasm(imports, done) {
        const instance = new WebAssembly.Instance(new WebAssembly.Module(require('node:fs').readFileSync(__dirname + '/yoga.wasm')), imports);
        done(instance);
        return instance.exports;
      },
    })`;
    patch(plugin, /yoga-layout[\\/]dist[\\/]src[\\/]index\.js$/, [/await loadYoga\(\)/, instantiate]);

    plugin.onResolve(
      { filter: exactly(Object.keys(LAZY)), namespace: 'file' },
      async ({ path, resolveDir }) => {
        const real = await plugin.resolve(path, { resolveDir, kind: 'import-statement', namespace: 'lazy' });
        return { path: real.path, namespace: 'lazy', pluginData: path };
      },
    );
    plugin.onLoad({ filter: /./, namespace: 'lazy' }, ({ path, pluginData }) => ({
      contents: lazyStub(pluginData, `require(${JSON.stringify(path)})`),
      resolveDir: '.',
    }));
  },
};
