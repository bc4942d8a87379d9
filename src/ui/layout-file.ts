// The schema of layout.json: the tabs, splits, hosts and folders that the deck last had.
import { join } from 'node:path';
import * as z from 'zod/mini';
import { StateFile } from '../storage/state-file';
import type { SplitNode } from './shell/splits';

const destination = z.object({
  host: z.string(),
  user: z.optional(z.string()),
  port: z.optional(z.number()),
  ssh3: z.optional(z.string()),
});
/** Paths are bytes, written as Latin-1. */
const shell = z.object({
  destination,
  folder: z.optional(z.string()),
  id: z.optional(z.string().check(z.regex(/^[\da-f]{16}$/))),
  isFocused: z.boolean(),
});
export type SavedShell = z.infer<typeof shell>;

const node: z.ZodMiniType<SplitNode<SavedShell>> = z.lazy(() =>
  z.union([
    z.object({ leaf: shell }),
    z.object({
      sideBySide: z.boolean(),
      ratio: z.number().check(z.gt(0), z.lt(1)),
      children: z.tuple([node, node]),
    }),
  ]),
);
/** One side of the Files pane. Without a destination it is on this machine. */
const side = z.nullable(z.object({ destination: z.optional(destination), folder: z.string() }));
const schema = z.object({
  tabs: z.array(z.object({ name: z.optional(z.string()), isCurrent: z.boolean(), tree: node })),
  sides: z.array(side),
});

export type Layout = z.infer<typeof schema>;

export const layoutFile = (stateFolder: string): StateFile<Layout> =>
  new StateFile(join(stateFolder, 'layout.json'), schema);
