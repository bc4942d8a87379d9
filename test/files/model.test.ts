// The real engine on in-memory disks, through generated trees, commands, faults and changes by the user.
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { resolve } from 'node:path';
import { build } from 'esbuild';
import { afterAll, expect, test } from 'vitest';
import { checkCase } from './model/check';

const CASES = Number(process.env.MODEL_CASES ?? 600);
const FIRST_SEED = Number(process.env.FUZZ_SEED ?? 1);
const BATCH = 5000;
const scratch = mkdtempSync(process.platform === 'linux' ? '/dev/shm/sd-' : '/tmp/sd-');
afterAll(() => rmSync(scratch, { recursive: true }));

const starts = Array.from({ length: Math.ceil(CASES / BATCH) }, (_, index) => index * BATCH);
test.for(starts)("any case keeps the gate's rules, from case %i", async (start) => {
  for (let index = start; index < Math.min(start + BATCH, CASES); index++)
    await expect(checkCase(FIRST_SEED + index, scratch)).resolves.toBeUndefined();
});

const RARE_CASES = [
  16_175, 16_343, 29_159, 51_100, 139_571_511, 139_592_267, 139_592_863, 139_606_879, 155_820_594,
  155_868_883,
];
test.for(RARE_CASES)('the rare case %i keeps them too', (seed) =>
  expect(checkCase(seed, scratch)).resolves.toBeUndefined(),
);

/** Faults that sshdeck has had, each as a change to one file: what it says now, and what it would say instead. */
const FAULTS = {
  'a move onto the same file, under another name, deletes it': [
    'gate/sources.ts',
    'const isSame = await this.sameFile.isSameEntry(real, to);',
    'const isSame = false;',
  ],
  'a name chosen for "keep both" is not reserved': [
    'copy/transfer.ts',
    'walk.files(), (file) => gate.pass(file)',
    "walk.files(), async (file) => { const outcome = await gate.pass(file); if (outcome !== 'keep-both') return outcome; gate.claims.takeIfUnused = async () => ({ release() {} }); return gate.keepBoth(file); }",
  ],
  'a full disk leads to writing in place': ['gate/landing.ts', 'if (isPolicy(file) ||', 'if (true ||'],
  'sync deletes a source that is inside its target': [
    'sync/guards.ts',
    'if (sourceInTarget === undefined) return;',
    'return;',
  ],
  'a folder is deleted before the file that replaces it is whole': [
    'gate/gate.ts',
    'const beforeReplacing = this.lastCheck(found, place);',
    'const beforeReplacing = this.lastCheck(found, place); await beforeReplacing("by renaming");',
  ],
  'sync takes another spelling for another name': [
    'sync/survey.ts',
    'if (!reached[index]) continue;',
    'continue;',
  ],
  'two sources take one name on a disk that ignores case': [
    'gate/claims.ts',
    'if (isOne) throw',
    'if (false) throw',
  ],
  'the journal passes an older file for the one that arrived': [
    'copy/journal.ts',
    'return targetMtime === target.mtime;',
    'return true;',
  ],
  'a plan that has waited deletes what the source now has': ['sync/apply.ts', 'if (!now ||', 'if (true ||'],
  "a stream's word is taken for a whole file": [
    'copy/streams.ts',
    "if (stats.kind === 'file' && stats.size === data.length) made[index] = stats;",
    'made[index] = { ...stats, size: data.length };',
  ],
  'a batch takes a name for free without looking': [
    'gate/new-files.ts',
    'isSure(found) || free.has(found)',
    'true',
  ],
  'a delta is not checked': ['delta/delta.ts', 'builtFromOld.add(this.permit);', ''],
  'sync writes through a link': ['gate/gate.ts', '&& !move && !mirror;', '&& !move;'],
};

/** Cases that show the rarer ones. They only spare the search, which takes over if the generator changes. */
const SHOWN_BY = {
  'a name chosen for "keep both" is not reserved': 1947,
  'a full disk leads to writing in place': 185,
  'sync takes another spelling for another name': 170,
  'two sources take one name on a disk that ignores case': 345,
  'the journal passes an older file for the one that arrived': 571,
  'a plan that has waited deletes what the source now has': 247,
  "a stream's word is taken for a whole file": 764,
  'a delta is not checked': 3722,
};

test.for(Object.entries(FAULTS))('the model notices if %s', async ([name, [file, right, wrong]]) => {
  const path = resolve('src/files', file);
  const source = readFileSync(path, 'utf8');
  expect(source).toContain(right);
  const onLoad = (args) =>
    args.path === path ? { contents: source.replace(right, wrong), loader: 'ts' } : undefined;
  const outfile = `${mkdtempSync(`${scratch}/build-`)}/check.mjs`;
  await build({
    entryPoints: ['test/files/model/check.ts'],
    outfile,
    bundle: true,
    format: 'esm',
    platform: 'node',
    loader: { '.sh': 'text' },
    plugins: [{ name: 'fault', setup: (plugin) => plugin.onLoad({ filter: /\.ts$/ }, onLoad) }],
  });
  const faulty = await import(outfile);
  const search = async () => {
    if (name in SHOWN_BY) await faulty.checkCase(SHOWN_BY[name], scratch);
    for (let seed = 1; seed <= 5000; seed++) await faulty.checkCase(seed, scratch);
  };
  await expect(search()).rejects.toThrow(
    /^seed \d+: (a |something |\S+( \(2\)\S*)? is not at|"keep-both"|"skip")/,
  );
});
