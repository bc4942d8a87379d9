// Checks the import rules in docs/architecture.md. Biome's noImportCycles covers cycles within a layer.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';

const LAYERS = [
  'cli',
  'ui',
  'shell',
  'hosts',
  'files',
  'tunnels',
  'capsule',
  'server',
  'sftp',
  'ssh',
  'storage',
  'net',
  'system',
  'base',
];
const OWNERS = { ink: ['ui'], react: ['ui'], ssh2: ['ssh', 'server'] };

/** A view knows its model and nothing of the pane behind it. A pane knows nothing of how it is drawn. */
function viewViolation(file, specifier) {
  const isWiring = /^ui.(run|drawing|other-panes)\.tsx$/.test(file);
  const isView = file.endsWith('.tsx') || file.endsWith(`${sep}model.ts`);
  if (!file.startsWith(`ui${sep}`) || isWiring) return undefined;
  if (isView) return /\/(pane|deck)$/.test(specifier) ? 'a view may not import a pane' : undefined;
  const isComponent =
    /^(ink|react)$/.test(specifier) || existsSync(join(root, dirname(file), `${specifier}.tsx`));
  return isComponent ? 'only a view may import a view, Ink or React' : undefined;
}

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

/** The steps of the file engine, each with the others whose code it may run. Types may be imported from any. */
const STEPS = { look: [], decide: [], commit: ['look', 'decide'], stage: ['look', 'decide', 'commit'] };
const ENGINE = [...Object.keys(STEPS), 'transfer', 'sync', 'watch'];
/** The folders of src/files that may name the calls which destroy: commit/, and those that provide the calls. */
const MUTATING = ['commit', 'local', 'remote', 'shell-only', 'helper'];

/** What a line does that its folder of the file engine may not. */
function engineViolation(file, line) {
  const [layer, folder] = file.split(sep);
  const part = layer === 'files' ? folder : layer;
  const mayMutate = MUTATING.includes(part) || file === join('files', 'file-system.ts');
  if (!mayMutate && /\bmutations\b|\.setAttributes\(/.test(line))
    return 'only files/commit may rename, remove, truncate or set attributes';
  if (layer !== 'files' || !ENGINE.includes(part)) return undefined;
  // A watch's source is always on this machine.
  if (part !== 'watch' && /\b(joinPath|parentOf|nameOf)\b.*base\/byte-path/.test(line))
    return 'a path is cut and joined by its own file system, with `paths`';
  if (part in STEPS && /'node:fs/.test(line)) return 'a step reaches a disk only through a FileSystem';
  const [, other] = line.match(/^(?!import type).* from '(?:\.\.\/)+([a-z]+)\//) ?? [];
  const isOutOfOrder = part in STEPS && ENGINE.includes(other) && !STEPS[part].includes(other);
  return isOutOfOrder ? `${part} may not run the code of ${other}` : undefined;
}

/** What differs between Linux, macOS and Windows. */
const SYSTEM_DETAILS = [
  /\bprocess\.(platform|gete?[ug]id)\b/,
  /system\/platform'/,
  /\b(hostname|homedir|tmpdir|userInfo|platform|type)\b.*'node:os'/,
  /['`](\/usr)?\/s?bin[/:']|['`]\/(dev|etc|tmp|run)\//,
  /\b(read\w*|open\w*|\w+Sync)\(['`]\/proc\//,
];

/** A subnet tunnel is refused on all but Linux. */
function systemViolation(file, line) {
  if (file.startsWith(`system${sep}`) || file.startsWith(join('tunnels', 'subnet'))) return undefined;
  return SYSTEM_DETAILS.some((detail) => detail.test(line))
    ? 'what differs between systems belongs in system/'
    : undefined;
}

const root = process.argv[2] ?? 'src';
const files = readdirSync(root, { recursive: true }).filter((file) => /\.tsx?$/.test(file));
for (const file of files) {
  const source = readFileSync(join(root, file), 'utf8');
  for (const [, specifier] of source.matchAll(/\b(?:from |import |import\(|require\()'([^']+)'/g)) {
    const reason = violation(file, specifier) ?? viewViolation(file, specifier);
    if (!reason) continue;
    console.error(`${join(root, file)} imports ${specifier}: ${reason}`);
    process.exitCode = 1;
  }
  for (const [index, line] of source.split('\n').entries()) {
    const reason = engineViolation(file, line) ?? systemViolation(file, line);
    if (!reason) continue;
    console.error(`${join(root, file)}:${index + 1}: ${reason}`);
    process.exitCode = 1;
  }
}
if (!process.exitCode) console.log(`Import rules hold in ${files.length} files.`);
