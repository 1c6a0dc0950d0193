# Needs Debian's libaxis-java and default-jdk-headless.
#   make SERVICES=http://127.0.0.1:PORT/wsrf/services
#   java @java.args RunJob http://127.0.0.1:PORT/wsrf/services/ManagedJobFactoryService /bin/echo hello

JARS = axis axis-jaxrpc axis-saaj commons-discovery commons-logging javax.activation javax.mail wsdl4j
GENERATE = java @java.args org.apache.axis.wsdl.WSDL2Java --noWrapped --output generated

classes/RunJob.class: RunJob.java java.args
	$(GENERATE) '$(SERVICES)/ManagedJobFactoryService?wsdl'
	$(GENERATE) '$(SERVICES)/ManagedJobService?wsdl'
	javac @java.args -nowarn -d classes RunJob.java $$(find generated -name "*.java")

java.args:
	echo -cp classes$$(printf ':/usr/share/java/%s.jar' $(JARS)) >$@
