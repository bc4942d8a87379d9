import { rmSync } from 'node:fs';
import type { ZodMiniType } from 'zod/mini';
import { Failure } from '../base/errors';
import { writeAtomically } from './atomic-write';
import { readTextFile } from './text-file';

/** The format version of every file that sshdeck writes. A file that states none has version 1. */
export const FORMAT_VERSION = 1;

export class NewerFormatError extends Failure {}

export function checkFormatVersion(path: string, content: unknown): void {
  const version = typeof content === 'object' && content && 'version' in content ? content.version : 1;
  if (version === FORMAT_VERSION) return;
  if (typeof version === 'number' && version > FORMAT_VERSION) {
    throw new NewerFormatError(
      `read ${path}: it is from a newer sshdeck (format ${version}); upgrade to use it`,
    );
  }
  throw new Failure(`read ${path}: "version" must be the number ${FORMAT_VERSION}`);
}

/** A JSON file that sshdeck keeps for itself. */
export class StateFile<T extends object> {
  constructor(
    readonly path: string,
    private readonly schema: ZodMiniType<T>,
  ) {}

  read(): T | undefined {
    const file = readTextFile(this.path);
    if (!file) return undefined;
    const damaged = new Failure(`read ${this.path}: it is damaged; move it away to start afresh`);
    let content: unknown;
    try {
      content = JSON.parse(file.text);
    } catch {
      throw damaged;
    }
    checkFormatVersion(this.path, content);
    const result = this.schema.safeParse(content);
    if (!result.success) throw damaged;
    return result.data;
  }

  write(content: T, options?: { durable: boolean }): void {
    writeAtomically(this.path, `${JSON.stringify({ version: FORMAT_VERSION, ...content })}\n`, options);
  }

  remove(): void {
    rmSync(this.path, { force: true });
  }
}
