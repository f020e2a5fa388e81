const domNode = document.getElementById("swagger-ui");
SwaggerUIBundle({
  domNode,
  url: new URL(domNode.dataset.schema, location.href).href,
  validatorUrl: null,
  displayRequestDuration: true,
});
