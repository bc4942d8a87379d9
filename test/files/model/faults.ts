// Faults that the model must notice. Each is a change to one file: what it says now, and what it would say instead.
import { mkdtempSync, readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { build } from 'esbuild';

export const FAULTS = {
  'what an added connection loses is not sent again': [
    'line/dispatcher.ts',
    /pending\.returned\.push\(piece\);\n.*/,
    '',
  ],
  'a move onto the same file deletes it': [
    'transfer/sources.ts',
    'const isSame = await this.sameFolder.isSameEntry(real, to);',
    'const isSame = false;',
  ],
  'a numbered name is not reserved': [
    'transfer/deciding.ts',
    // Either guard is enough alone: waiting until the other sources have their names, or claiming the name.
    /return \{ step: 'wait', turn: 'names' \};([\s\S]*)if \(claims\.isUsed.*\n.*claims\.take.*/,
    'return this.numberOne(item, claims);$1const denial = undefined;',
  ],
  'a full disk leads to writing in place': [
    'stage/hidden-file.ts',
    'if (!isAllowed) throw',
    'if (false) throw',
  ],
  'a write in place does not make sure of its room': [
    'stage/in-place.ts',
    "how === 'in place' && !context.policy.inPlace",
    'false',
  ],
  'sync deletes a source that is inside its target': [
    'sync/guards.ts',
    'if (sourceInTarget === undefined) return;',
    'return;',
  ],
  'a folder is deleted before its replacement is whole': [
    'transfer/batch.ts',
    'const small = items',
    `for (const { displaces } of items) if (displaces) await this.steps.landing.remove(displaces);
     const small = items`,
  ],
  'sync takes another spelling for another name': [
    'sync/survey.ts',
    'if (!statsOrThrow(seen)) continue;',
    'continue;',
  ],
  'two sources take one name on a disk that ignores case': [
    'transfer/claims.ts',
    'if (await this.isOneName(path, other)) throw',
    'if (false) throw',
  ],
  'the journal passes an older file for the one that arrived': [
    'resume/journal.ts',
    'return targetMtime === target.mtime;',
    'return true;',
  ],
  'a plan that has waited deletes what the source now has': [
    'sync/apply.ts',
    "if (now.state === 'absent' ||",
    'if (true ||',
  ],
  'what a listing leaves out is taken for absent': [
    'sync/absence.ts',
    'const all = zip(paths, looks)',
    `looks.forEach(({ state }, index) => { if (state === 'unknown') looks[index] = ABSENT; });
     const all = zip(paths, looks)`,
  ],
  'a server is believed about links': ['remote/links.ts', "return stats?.kind !== 'link';", 'return false;'],
  'a file holds one handle while it waits for another': [
    'stage/filling.ts',
    'if (this.context.source !== this.context.target) return',
    'return',
  ],
  'a small file that came short is taken for whole': [
    'stage/small-files.ts',
    "if (!(stats instanceof FileError) && stats.kind === 'file' && stats.size === file.data.length) {",
    'if (!(stats instanceof FileError)) {',
  ],
  'a name is taken for free without looking': [
    'transfer/transfer.ts',
    'earlier ? seenAt?.(to) : ABSENT',
    'ABSENT',
  ],
  'a delta is not checked': ['stage/delta/reuse.ts', ' && ofSource === ofCopy', ''],
  'sync writes through a link': ['decide/policy.ts', '&& !move && !mirror;', '&& !move;'],
  'what sync deletes gets no backup': [
    'transfer/landing.ts',
    'beforeRemoving: backups &&',
    'beforeRemoving: undefined &&',
  ],
};

/** The model's `checkCase`, on an engine that has the fault. */
export async function checkCaseWith(name, scratch) {
  const [file, right, wrong] = FAULTS[name];
  const path = resolve('src/files', file);
  const source = readFileSync(path, 'utf8');
  const contents = source.replace(right, wrong);
  if (contents === source) throw new Error(`${file} no longer says: ${right}`);
  const onLoad = (args) => (args.path === path ? { contents, loader: 'ts' } : undefined);
  const outfile = `${mkdtempSync(`${scratch}/build-`)}/check.mjs`;
  await build({
    entryPoints: ['test/files/model/check.ts'],
    outfile,
    bundle: true,
    format: 'esm',
    platform: 'node',
    loader: { '.sh': 'text', '.py': 'text' },
    plugins: [{ name: 'fault', setup: (plugin) => plugin.onLoad({ filter: /\.ts$/ }, onLoad) }],
  });
  return (await import(outfile)).checkCase;
}
