import js from "@eslint/js";

export default [
  { ignores: ["**/node_modules/"] },
  js.configs.recommended,
  // tsc knows the browser's names, and a wrong one fails a test that runs under Node.
  { rules: { "no-undef": "off", eqeqeq: "error", "prefer-const": "error" } },
];
