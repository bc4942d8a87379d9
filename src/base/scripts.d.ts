declare module '*.sh?raw' {
  const text: string;
  export default text;
}

declare module '*.py?raw' {
  const text: string;
  export default text;
}

declare module '*.pl?raw' {
  const text: string;
  export default text;
}
