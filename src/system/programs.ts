import { accessSync, constants } from 'node:fs';
import { delimiter, join } from 'node:path';
import type { Variables } from './paths';

/** Where a program is on the PATH, or else in one of `alsoIn`. */
export function findProgram(name: string, variables: Variables, alsoIn: string[] = []): string | undefined {
  const folders = [...(variables.PATH ?? '').split(delimiter).filter(Boolean), ...alsoIn];
  return folders
    .map((folder) => join(folder, name))
    .find((path) => {
      try {
        accessSync(path, constants.X_OK);
        return true;
      } catch {
        return false;
      }
    });
}
