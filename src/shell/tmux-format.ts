// tmux 3.4, and no other version, prints a backslash before each dollar sign. So dollar signs are encoded,
// and never printed.

/** A tmux format that prints a variable in the encoding that `unescapeText` reverses. */
export const escapedText = (variable: string): string => `#{s/=/=E/;s/[$]/=D/:${variable}}`;

export const unescapeText = (text: string): string => text.replaceAll('=D', '$').replaceAll('=E', '=');
