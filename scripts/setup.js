// Brings a checkout to the point where it runs: installs the packages if the lock file changed, then builds.
import { execSync } from 'node:child_process';
import { existsSync, statSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
const modified = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

// npm calls this after its own install, and also before it packs a clone in which nothing has been installed.
const isStale =
  process.env.npm_lifecycle_event === 'prepare'
    ? !existsSync('node_modules/rolldown')
    : modified('node_modules/.package-lock.json') < modified('package-lock.json');

if (isStale) {
  // No package needs its install script: ssh2's only compiles an add-on that is never loaded.
  execSync('npm ci --include=dev --ignore-scripts --dry-run=false --global=false', {
    stdio: ['ignore', 2, 2],
  });
}
await import('./build.js');
