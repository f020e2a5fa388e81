const domNode = document.getElementById("swagger-ui");
SwaggerUIBundle({
  domNode,
  url: new URL(domNode.dataset.schema, location.href).href,
  validatorUrl: null,
  defaultModelsExpandDepth: 0, // drawing every schema at once takes seconds
  displayRequestDuration: true,
});
