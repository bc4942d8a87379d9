import { Failure } from '../../base/errors';

const VARIABLE = /^(?:\.env\.(\w+)|index\s+\.env\s+"(\w+)")$/;

/** The part of Go's templates that capsules use: `{{ .env.NAME }}`, and `if`, `else` and `end` on a variable. */
export function fillTemplate(template: string, variables: Record<string, string>): string {
  const lookUp = (expression: string): string => {
    const [, dotted, indexed] = expression.match(VARIABLE) ?? [];
    const name = dotted ?? indexed;
    if (!name) throw new Failure(`the template has {{ ${expression} }}, which is not supported`);
    return Object.hasOwn(variables, name) ? (variables[name] ?? '') : '';
  };
  const conditions: boolean[] = [];
  let page = '';
  const pieces = template
    .replace(/\s*\{\{- /g, '{{ ')
    .replace(/ -\}\}\s*/g, ' }}')
    .split(/\{\{(.*?)\}\}/);
  for (const [index, piece] of pieces.entries()) {
    const action = index % 2 === 1 ? piece.trim() : undefined;
    if (action?.startsWith('if ')) conditions.push(lookUp(action.slice(3).trim()) !== '');
    else if (action === 'else') conditions.push(!conditions.pop());
    else if (action === 'end') conditions.pop();
    else if (conditions.every(Boolean)) page += action === undefined ? piece : lookUp(action);
  }
  return page;
}
