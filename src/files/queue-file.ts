import { readdirSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import * as z from 'zod/mini';
import { fromKey, pathKey } from '../base/byte-path';
import { StateFile } from '../storage/state-file';
import { treePath } from '../system/local-paths';
import { isRunning } from '../system/processes';
import { CLASH_CHOICES } from './decide/clash';
import type { JobSpec } from './job';
import { LOCAL, type Site } from './site';

export interface TransferRequest {
  from: Site;
  to: Site;
  spec: JobSpec;
  /** The transfer's size and progress when it was last saved. It is only for display. */
  reached?: { bytesDone: number; bytesTotal: number };
}

/** Paths are bytes, written as Latin-1. */
const path = z.codec(z.string(), z.custom<Buffer>(), { decode: fromKey, encode: pathKey });
/** A remote site. The local machine is stored as an absent one. */
const site = z.optional(
  z.object({
    host: z.string(),
    user: z.optional(z.string()),
    port: z.optional(z.number()),
    ssh3: z.optional(z.string()),
    sudo: z.optional(z.boolean()),
  }),
);
const flag = z.optional(z.boolean());
const removals = z.optional(z.array(z.object({ path, kind: z.enum(['file', 'folder', 'link', 'other']) })));
const request = z.object({
  from: site,
  to: site,
  reached: z.optional(z.object({ bytesDone: z.number(), bytesTotal: z.number() })),
  spec: z.object({
    sources: z.array(path),
    target: path,
    placing: z.optional(z.enum(['inside', 'as'])),
    recursive: z.boolean(),
    listed: flag,
    preserve: flag,
    keepsOldModes: flag,
    verify: flag,
    move: flag,
    clash: z.optional(z.enum(CLASH_CHOICES)),
    sync: z.optional(
      z.object({
        delete: flag,
        checksum: flag,
        gitignore: flag,
        watch: flag,
        exclude: z.optional(z.array(z.custom<string | Buffer>((text) => typeof text === 'string'))),
      }),
    ),
    only: z.optional(z.array(z.string())),
    removeFirst: removals,
    removeAfter: removals,
  }),
});
const schema = z.object({ transfers: z.array(request) });

/**
 * Saves the unfinished transfers. Each running deck has its own file, named after its pid, and takes over the
 * files of decks that have exited.
 */
export class QueueFile {
  private readonly folder: string;
  private readonly own: StateFile<object>;

  constructor(stateFolder: string) {
    this.folder = join(stateFolder, 'queue');
    this.own = new StateFile(join(this.folder, `${process.pid}.json`), schema);
  }

  adopt(onProblem: (error: unknown) => void): TransferRequest[] {
    const requests: TransferRequest[] = [];
    for (const name of this.names()) {
      const pid = Number(name.match(/^(\d+)\.json$/)?.[1]);
      if (!pid || (pid !== process.pid && isRunning(pid))) continue;
      try {
        const file = new StateFile(join(this.folder, name), schema);
        const found = file.read()?.transfers ?? [];
        // The rename claims the file: if two decks start together, it succeeds for only one.
        renameSync(file.path, this.own.path);
        requests.push(
          ...found.map(
            ({ from, to, spec, reached }): TransferRequest => ({
              from: from ?? LOCAL,
              to: to ?? LOCAL,
              reached,
              // Files from the first two releases have native Windows paths, which are converted here.
              spec: {
                ...spec,
                sources: from ? spec.sources : spec.sources.map(treePath),
                target: to ? spec.target : treePath(spec.target),
              },
            }),
          ),
        );
        this.save(requests);
      } catch (error) {
        onProblem(error);
      }
    }
    return requests;
  }

  save(requests: TransferRequest[]): void {
    // A sync is saved with an empty `only`. A deck of the first release may take this file over, and without
    // `only` it would run the sync as a plain copy of everything.
    const transfers = requests.map(({ from, to, spec, reached }) => ({
      reached,
      from: from === LOCAL ? undefined : from,
      to: to === LOCAL ? undefined : to,
      spec: spec.sync ? { ...spec, only: [] } : spec,
    }));
    if (requests.length === 0) this.own.remove();
    else this.own.write(z.encode(schema, { transfers }));
  }

  private names(): string[] {
    try {
      // A file named after this process's pid was left by an earlier process with the same pid. Sort it
      // first, so that it is read before this deck overwrites it.
      return readdirSync(this.folder).sort(
        (a, b) => Number(b === `${process.pid}.json`) - Number(a === `${process.pid}.json`),
      );
    } catch {
      return [];
    }
  }
}
